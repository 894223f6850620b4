"""The client's footprint, and its retries against a server that refuses it."""

import itertools
import subprocess
import sys
import threading
import tomllib
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import ssp_cli.client
import ssp_client
from ssp_client import Controller, ControllerError
from tests.support.networks import ROOT


@pytest.fixture
def refused():
    """A client whose server answers 429, with the `Retry-After` that the test sets; and the pauses that it takes."""

    class Busy(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(429)
            if server.retry_after:
                self.send_header("Retry-After", server.retry_after)
            self.send_header("Content-Length", "0")
            self.end_headers()

        def log_message(self, *_):
            pass

    class Clock(threading.Event):
        def wait(self, timeout):
            pauses_s.append(timeout)
            if len(pauses_s) == 8:
                self.set()

    pauses_s = []
    with (
        HTTPServer(("127.0.0.1", 0), Busy) as server,
        Controller(f"http://127.0.0.1:{server.server_port}", "n") as client,
    ):
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        client._closed = Clock()
        yield server, client, pauses_s
        server.shutdown()


def test_events_wait_as_long_as_they_are_asked_to_with_jitter(refused):
    server, client, pauses_s = refused
    server.retry_after = "30"
    assert list(client.events()) == []
    assert (min(pauses_s) >= 30, max(pauses_s) <= 45, len(set(pauses_s))) == (True, True, 8)


@pytest.mark.parametrize("retry_after", [None, "soon", "Wed, 21 Oct 2015 07:28:00 GMT"])
def test_events_back_off_to_a_few_seconds(refused, retry_after):
    server, client, pauses_s = refused
    server.retry_after = retry_after
    assert list(client.events()) == []
    assert all(later > earlier for earlier, later in itertools.pairwise(pauses_s[:6]))
    assert 5 <= pauses_s[-1] <= 7.5


def test_a_request_leaves_a_long_wait_to_its_caller(refused):
    server, client, pauses_s = refused
    for server.retry_after in ("30", "1"):
        with pytest.raises(ControllerError, match="429"):
            client.status()
    assert [int(pause_s) for pause_s in pauses_s] == [1, 1, 1]


def test_the_client_loads_neither_numpy_nor_the_solver():
    code = "import sys, ssp_client; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {"numpy", "ssp_solver", "ssp_documents"}.intersection(loaded) == {"ssp_documents"}


def test_the_old_import_gives_the_same_objects():
    assert ssp_cli.client.__all__ == ssp_client.__all__
    assert all(getattr(ssp_cli.client, name) is getattr(ssp_client, name) for name in ssp_client.__all__)


def test_the_clients_package_has_the_controllers_version_and_some_of_its_dependencies():
    small, whole = (tomllib.loads((at / "pyproject.toml").read_text())["project"] for at in (ROOT / "client", ROOT))
    assert small["version"] == whole["version"]
    assert set(small["dependencies"]) < set(whole["dependencies"])
