"""What the machine around the controller does to it: a real nginx, and a disk that fills."""

import os
from pathlib import Path

import httpx
import pytest

from ssp_client import Controller
from tests.support.networks import ROOT, relay
from tests.support.service import SSP, Process, Server, eventually, free_port

pytestmark = pytest.mark.system


def test_large_states_and_if_match_pass_through_nginx_with_gzip(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    with Server("--data-dir", tmp_path / "data", "--workers", 0) as server:
        site = (ROOT / "docker/nginx/ssp.conf").read_text()
        site = site.replace("listen 8080", f"listen {address}").replace("http://127.0.0.1:8000", server.url)
        folders = "".join(f"{one}_temp_path {one};" for one in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        main = f"daemon off; master_process off; pid pid; events {{}} http {{ access_log off; {folders}\n{site} }}"
        (tmp_path / "nginx.conf").write_text(main)
        nginx = Process("nginx", "-p", tmp_path, "-c", "nginx.conf", "-e", "stderr")
        with nginx, httpx.Client(base_url=f"http://{address}", trust_env=False, timeout=60) as http:
            eventually(lambda: (tmp_path / "pid").exists())
            meters = [{"id": f"meter-{i:0100}", "gains_db": {"bs": -100}} for i in range(10_000)]
            path = "/v1/networks/n/state"
            assert http.post(path, json=relay(devices=meters)).status_code == 202
            read = http.get(path)
            assert (read.headers["content-encoding"], read.headers["etag"][:2]) == ("gzip", "W/")
            same = {"If-Match": read.headers["etag"]}
            assert [http.patch(path, json={}, headers=same).status_code for _ in range(2)] == [202, 412]
            with Controller(f"http://{address}", "n") as client:
                assert client.tagged_state()[1].startswith('"')


def test_a_full_disk_is_named_in_the_log_and_nothing_is_lost(tmp_path):
    mount = f'mount -t tmpfs -o size=8m tmpfs {tmp_path} && exec "$@"'
    program = ("unshare", "--map-root-user", "--mount", "sh", "-c", mount, "sh", *SSP)
    with Server("--data-dir", tmp_path / "data", "--workers", 0, program=program) as server:
        server.network("kept", relay())
        filler = Path(f"/proc/{server.popen.pid}/root{tmp_path}/filler")
        with filler.open("wb") as file:
            os.posix_fallocate(file.fileno(), 0, (disk := os.statvfs(filler)).f_bavail * disk.f_frsize)
        large = relay(devices=[{"id": f"meter-{i}"} for i in range(1000)])
        assert server.http.post("/v1/networks/large/state", json=large).status_code == 503
        server.wait_for("DISK FULL.*Free at least")
        filler.unlink()
        eventually(lambda: server.http.get("/v1/networks/kept").is_success)
