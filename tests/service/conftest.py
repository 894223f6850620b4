import pytest

from tests.support.service import Redis, Server


@pytest.fixture(scope="session")
def controller(tmp_path_factory):
    """A controller with a token and no worker, and its store."""
    with (
        Redis(tmp_path_factory.mktemp("channels")) as redis,
        Server("--redis-url", redis.url, "--workers", 0, token="the-operators-token") as server,
    ):
        yield server, redis
