import json
import os
import shutil
import signal
import stat
import tempfile
import threading
from pathlib import Path

import httpx
import pytest

from ssp_service.embedded.running import embedded_store, running_store
from ssp_service.store.connection import connect
from tests.support.networks import at, relay
from tests.support.service import Server, Worker, eventually, has_ended, nodes_of, ssp

pytestmark = pytest.mark.slow


def assert_nothing_was_lost(network, names):
    assert names <= {
        device["id"] for device in eventually(lambda: network.http.get(f"{network.path}/state").json().get("devices"))
    }
    path = f"{network.path}/allocation?min_revision={network.revision}&wait_s=1"
    assert (
        names
        <= nodes_of(eventually(lambda: (answer := network.http.get(path)).status_code == 200 and answer.json())).keys()
    )


def test_children_that_are_killed_come_back_and_finish_the_work(tmp_path):
    with Server("--data-dir", tmp_path) as server:
        network = server.network("n", relay())
        network.allocation()
        for words in (["worker"], ["ssp_api"], ["valkey"], ["worker", "ssp_api", "valkey"]):
            victims = [server.child(word) for word in words]
            network.report(devices=[{"id": str(words), "position": at(20)}])
            for victim in victims:
                victim.kill()
            eventually(lambda victims=victims: all(map(has_ended, victims)))
            assert_nothing_was_lost(network, {str(words)})


def test_a_hard_kill_leaves_no_process_and_the_same_folder_serves_again(tmp_path):
    folder = tmp_path / ("a long name with spaces, too long for a socket " * 2)
    with Server("--data-dir", folder) as server:
        network = server.network("n", relay())
        first = network.allocation()
        refused = ssp("serve", "--port", 0, "--data-dir", folder)
        assert (refused.returncode, "in use by another" in refused.stderr) == (2, True)
        network.report(devices=[{"id": "last", "position": at(20)}])
        family = server.family()
        server.child("valkey").kill()
        server.stop(signal.SIGKILL)
        eventually(lambda: all(map(has_ended, family)))
    with Server("--data-dir", folder) as server:
        network.http = server.http
        assert network.get("/allocations/1")["devices"] == first["devices"]
        assert_nothing_was_lost(network, {"last"})


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_drains_streams_and_waits_and_leaves_no_process(tmp_path, how):
    with Server("--data-dir", tmp_path) as server:
        network, waited = server.network("n", relay()), []
        network.allocation()
        path = f"{network.path}/allocation?min_revision=9&wait_s=80"
        waiter = threading.Thread(target=lambda: waited.append(server.http.get(path).status_code))
        waiter.start()
        with server.http.stream("GET", f"{network.path}/events") as stream:
            lines = stream.iter_lines()
            assert "id: 1" in lines
            family = server.family()
            waiter.join(0.3)
            assert server.stop(how) == 0
            assert "event: allocation" in list(lines)
        waiter.join()
        assert (waited, all(map(has_ended, family))) == ([202], True)
        assert "Traceback" not in server.output
        logged = [json.loads(line) for line in server.output.splitlines() if line.startswith("{")]
        assert ("published", "n", 1) in [
            (entry["event"], entry.get("network"), entry.get("revision")) for entry in logged
        ]
        with pytest.raises(httpx.TransportError):
            server.http.get("/healthz")


def test_a_backup_restores_into_a_new_folder(tmp_path):
    """The steps of docs/operations.md."""
    with Server("--data-dir", tmp_path / "live") as server:
        network = server.network("n", relay())
        before = network.allocation()
        assert ssp("backup", tmp_path / "copy", "--data-dir", tmp_path / "live").returncode == 0
        network.report(devices=[{"id": "too late"}])
    with Server("--data-dir", tmp_path / "copy") as server:
        network.http = server.http
        assert (network.get("/allocation"), network.get()["revision"]) == (before, 1)
        with connect((tmp_path / "copy/store.url").read_text()) as client:
            assert client.config_get("appendfsync", "appendonly") == {"appendfsync": "always", "appendonly": "yes"}


def test_a_backup_can_be_backed_up_and_so_can_a_plain_copy_of_a_running_store(tmp_path):
    with embedded_store(tmp_path / "live") as (url, _), connect(url) as client:
        client.set("key", "kept")
        shutil.copytree(tmp_path / "live", tmp_path / "plain")
        with running_store(tmp_path / "plain") as stranger:
            assert stranger is None
        for source, target in [("plain", "first"), ("first", "second")]:
            result = ssp("backup", tmp_path / target, "--data-dir", tmp_path / source)
            assert (result.returncode, result.stderr) == (0, "")
        with embedded_store(tmp_path / "plain") as (other_url, _):
            assert other_url != url
    with embedded_store(tmp_path / "second") as (url, _), connect(url) as client:
        assert client.get("key") == "kept"


def test_the_socket_is_private_and_outside_the_data_folder_and_an_extra_worker_outlives_a_restart(tmp_path):
    with Server("--data-dir", tmp_path, "--workers", 0) as first:
        url = (tmp_path / "store.url").read_text()
        socket = Path(url.removeprefix("unix://"))
        assert not any(path.is_socket() for path in tmp_path.rglob("*"))
        assert [stat.S_IMODE(path.stat().st_mode) for path in (socket, socket.parent)] == [0o600, 0o700]
        with Worker(url):
            first.stop()
            with Server("--data-dir", tmp_path, "--workers", 0) as second:
                assert second.network("n", relay()).allocation()["version"] == 1


def test_a_socket_folder_that_others_can_enter_is_not_used(tmp_path, monkeypatch, caplog):
    with tempfile.TemporaryDirectory(dir="/tmp") as temporary:
        monkeypatch.setattr(tempfile, "tempdir", temporary)
        usual = Path(temporary, f"ssp-{os.getuid()}")
        usual.mkdir()
        usual.chmod(0o777)
        with embedded_store(tmp_path) as (url, _), connect(url) as client:
            assert (client.ping(), list(usual.iterdir()), caplog.messages) == (True, [], ["socket moved"])
        assert list(Path(temporary).iterdir()) == [usual]
