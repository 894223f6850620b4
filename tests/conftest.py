import contextlib
import os
import re

import pytest

for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(name, "1")

from tests.support.service import EXTERNAL_SERVER, Redis, Server  # noqa: E402


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One controller that many tests share, each on a network of its own."""
    folder = tmp_path_factory.mktemp("store")
    with contextlib.ExitStack() as running:
        store = ("--redis-url", running.enter_context(Redis(folder)).url) if EXTERNAL_SERVER else ("--data-dir", folder)
        yield running.enter_context(Server(*store, "--history", 10))


@pytest.fixture
def network(server, request):
    """A network that is not created yet, named after the test."""
    network = server.network(re.sub(r"\W", "-", request.node.name)[-60:].strip("-_"))
    yield network
    server.http.delete(network.path)


@pytest.fixture
def redis(tmp_path):
    with Redis(tmp_path) as store:
        yield store


@pytest.fixture
def bare(redis):
    """A controller with no worker, on the `redis` fixture."""
    with Server("--redis-url", redis.url, "--workers", 0) as running:
        yield running
