"""Installing as a user or an image would, and running from another folder."""

import json
import os
import re
import shlex
import shutil
import stat
import subprocess
import sys

import httpx
import pytest
import yaml

from tests.support.networks import ROOT, relay
from tests.support.service import ENVIRONMENT, Process, Server, eventually, free_port

pytestmark = pytest.mark.system
SECRETS = {"SSP_TOKEN": "an-operators-long-token", "REDIS_PASSWORD": "a-password", "GRAFANA_PASSWORD": "another"}
COMPOSE = (ROOT / "docker-compose.yml").read_text()


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    """The Dockerfile's own COPY and install steps, with a temporary folder for /opt/ssp."""
    source, prefix = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("image")
    for line in (ROOT / "docker/Dockerfile").read_text().splitlines():
        word, _, rest = line.partition(" ")
        if word == "COPY":
            for name in rest.split()[:-1]:
                (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)
        elif word == "RUN" and "pip" in rest:
            command = rest.replace("/opt/ssp", str(prefix)).replace("python ", f"{shlex.quote(sys.executable)} ", 1)
            subprocess.run(command, shell=True, cwd=source, check=True)
    shutil.rmtree(source)
    return prefix / "bin"


def test_the_installed_package_solves_and_serves_from_anywhere(image, tmp_path):
    solved = subprocess.run(
        [image / "ssp", "solve", "-"], input=json.dumps(relay()), cwd=tmp_path, capture_output=True, text=True
    )
    assert "2 of 2 devices" in solved.stdout
    with Server(program=[image / "ssp"], cwd=tmp_path) as server:
        assert server.network("n", relay()).allocation()["links"]
        assert [server.http.get(path).status_code for path in ("/", "/console/main.js", "/docs")] == [200] * 3


def test_each_compose_service_runs_its_own_command_and_passes_its_health_check(image, tmp_path):
    """Only addresses and paths are changed: to loopback, free ports and a temporary folder."""
    redis_port, api_port = free_port(), free_port()
    text = re.sub(r"\$\{(\w+):\?[^}]*\}", lambda found: SECRETS[found[1]], COMPOSE).replace("$$", "$")
    text = text.replace("${SSP_ROOT_PATH:-}", '""')
    for old, new in [
        ("redis:6379", f"127.0.0.1:{redis_port}"),
        ("api:8000", f"127.0.0.1:{api_port}"),
        ("0.0.0.0", "127.0.0.1"),
        ("redis-server,", f'redis-server, --bind, 127.0.0.1, --port, "{redis_port}",'),
        ("redis-cli", f"redis-cli -p {redis_port}"),
        ("/tmp/", f"{tmp_path}/"),
    ]:
        text = text.replace(old, new)
    services = yaml.safe_load(text)["services"]

    def start(name):
        environment = services[name]["environment"] | {
            "PATH": f"{image}:{os.environ['PATH']}",
            "SSP_PORT": str(api_port),
        }
        process = Process(*services[name]["command"], env=environment, cwd=tmp_path)
        kind, *check = services[name].get("healthcheck", {}).get("test", ["CMD", "true"])
        run = {"shell": kind == "CMD-SHELL", "env": ENVIRONMENT | environment, "capture_output": True}
        try:
            eventually(lambda: subprocess.run(check, **run).returncode == 0)
        except AssertionError:
            process.__exit__(True)
            raise
        return process

    with start("redis"), start("api"), start("worker"), start("simulator"):
        url, headers = (
            f"http://127.0.0.1:{api_port}/v1/networks/demo",
            {"Authorization": f"Bearer {SECRETS['SSP_TOKEN']}"},
        )
        assert eventually(
            lambda: len(httpx.get(url, headers=headers, trust_env=False).json().get("applied_versions", ())) == 9
        )


def test_the_compose_file_follows_the_specification():
    command = [
        sys.executable,
        "-m",
        "check_jsonschema",
        "--builtin-schema",
        "vendor.compose-spec",
        "docker-compose.yml",
    ]
    assert subprocess.run(command, cwd=ROOT).returncode == 0


def test_a_prometheus_that_is_not_root_may_read_its_token():
    """Compose heeds `mode` only for a secret from the environment."""
    compose = yaml.safe_load(COMPOSE)
    (secret,) = compose["services"]["prometheus"]["secrets"]
    assert secret["mode"] & stat.S_IROTH
    assert "environment" in compose["secrets"][secret["source"]]
    assert f"/run/secrets/{secret['source']}\n" in (ROOT / "docker/prometheus/prometheus.yml").read_text()


def test_the_deployment_has_no_default_secret_no_open_redis_and_no_root():
    services = yaml.safe_load(COMPOSE)["services"]
    assert all(re.search(rf"\$\{{{name}:\?", COMPOSE) and f"{name}:-" not in COMPOSE for name in SECRETS)
    assert "ports" not in services["redis"]
    assert "\nUSER 10001\n" in (ROOT / "docker/Dockerfile").read_text()
    mounted = [volume.partition(":")[0] for service in services.values() for volume in service.get("volumes", ())]
    assert all((ROOT / path).exists() for path in mounted if path.startswith("./"))
