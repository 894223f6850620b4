"""Installing as a user or an image would, and running from another folder."""

import json
import os
import re
import shlex
import shutil
import stat
import subprocess
import sys
import venv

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


def output_of(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, env=ENVIRONMENT, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree as a repository of one commit, so without what git ignores."""
    folder = tmp_path_factory.mktemp("repository")
    output_of("git", "init", folder)
    git = ("git", "--git-dir", folder / ".git", "--work-tree", ROOT, "-c", "user.name=a", "-c", "user.email=a@b.test")
    output_of(*git, "add", "--all", cwd=ROOT)
    output_of(*git, "commit", "--no-gpg-sign", "--message", "All", cwd=ROOT)
    return f"git+{folder.as_uri()}"


@pytest.fixture(scope="module", params=["image", "wheel", "git"])
def installed(request, image, repository, tmp_path_factory):
    """The `ssp` of each way to install. The others borrow the image's dependencies, and nothing else of it."""
    if request.param == "image":
        return image / "ssp"
    prefix, source = tmp_path_factory.mktemp(request.param), repository
    venv.create(prefix, symlinks=True)
    for entry in image.parent.glob("lib/*/site-packages/*"):
        if not entry.name.startswith("ssp_"):
            (prefix / entry.relative_to(image.parent)).symlink_to(entry)
    pip = (prefix / "bin/python", "-m", "pip")
    if request.param == "wheel":
        output_of(*pip, "wheel", "--no-deps", "--wheel-dir", prefix, ROOT)
        (source,) = prefix.glob("*.whl")
    output_of(*pip, "install", source)
    return prefix / "bin/ssp"


def test_the_installed_package_solves_places_and_serves_from_anywhere(installed, tmp_path):
    state = relay(access={"radio": "lte-m"})
    solved = json.loads(output_of(installed, "solve", "-", "--json", input=json.dumps(state), cwd=tmp_path))
    assert [bool(device["mode"]) for device in solved["devices"]] == [True, True]

    mast, pole = state["nodes"]
    unbuilt = json.dumps(state | {"nodes": [mast, pole | {"role": "candidate"}]})
    placed = output_of(installed, "place", "-", "--budget", "1", "--json", input=unbuilt, cwd=tmp_path)
    assert json.loads(placed)["chosen"] == ["r1"]

    console = [f"/console/{file.name}" for file in (ROOT / "api/ssp_api/console").glob("*.*")]
    with Server(program=[installed], cwd=tmp_path) as server:
        assert server.network("n", state).allocation()["links"]
        assert [path for path in ("/", "/docs", *console) if server.http.get(path).status_code != 200] == []


@pytest.mark.parametrize("way", ["folder", "git"])
def test_the_client_installs_alone_with_only_httpx_and_pydantic(way, repository, tmp_path):
    venv.create(tmp_path, symlinks=True, with_pip=True)
    python = (tmp_path / "bin/python", "-I")
    source = ROOT / "client" if way == "folder" else f"{repository}#subdirectory=client"
    output_of(*python, "-m", "pip", "install", "--constraint", ROOT / "constraints.txt", source)
    assert "\nRequires: httpx, httpx-sse, pydantic\n" in output_of(*python, "-m", "pip", "show", "ssp-client")
    assert {path.name for path in tmp_path.glob("lib/*/site-packages/ssp_*") if "-" not in path.name} == {
        "ssp_client",
        "ssp_documents",
    }
    code = "import ssp_client, ssp_documents.radios as radios; print(len(radios.built_in_radio('lte-m').modes))"
    assert int(output_of(*python, "-c", code, cwd=tmp_path)) > 0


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
