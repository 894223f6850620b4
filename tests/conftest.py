import contextlib
import os
import re

import pytest

for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(name, "1")
# The tests start hundreds of processes, and each would compile the project again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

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


@contextlib.contextmanager
def _without_a_worker(store):
    with Server("--redis-url", store.url, "--workers", 0) as running:
        yield running


@pytest.fixture(scope="session")
def _shared(tmp_path_factory):
    with Redis(tmp_path_factory.mktemp("bare")) as store, _without_a_worker(store) as running:
        yield store, running


def _shares(request):
    """A slow or system test may stop or reconfigure its processes. Any other can take over those of the last."""
    return "bare" in request.fixturenames and not any(map(request.node.get_closest_marker, ("slow", "system")))


@pytest.fixture
def redis(tmp_path, request):
    """An empty store."""
    if _shares(request):
        store, _ = request.getfixturevalue("_shared")
        store.client.flushall()
        yield store
        return
    with Redis(tmp_path) as store:
        yield store


@pytest.fixture
def bare(redis, request):
    """A controller with no worker, on the `redis` fixture."""
    if _shares(request):
        yield request.getfixturevalue("_shared")[1]
        return
    with _without_a_worker(redis) as running:
        yield running
