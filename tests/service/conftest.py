import pytest

from tests.support.service import Redis, Server
from tests.support.virtual import Timed


@pytest.fixture(scope="session")
def controller(tmp_path_factory):
    """A controller with a token and no worker, and its store."""
    with (
        Redis(tmp_path_factory.mktemp("channels")) as redis,
        Server("--redis-url", redis.url, "--workers", 0, token="the-operators-token") as server,
    ):
        yield server, redis


@pytest.fixture(scope="session")
def idle_redis(tmp_path_factory):
    with Redis(tmp_path_factory.mktemp("rules"), flags=("--appendonly", "no")) as redis:
        yield redis


@pytest.fixture(params=["memory", "redis"])
def ssp(request):
    """A controller in virtual time. A test that takes it runs on both stores."""
    if request.param == "memory":
        return Timed()
    redis = request.getfixturevalue("idle_redis")
    redis.client.flushall()
    return Timed(redis.url)
