"""Installing as a user would and running from another folder, and the Compose file's settings."""

import json
import re
import stat
import subprocess
import sys
import venv

import pytest
import yaml

from tests.support.ground import position, ridge, write_geotiff
from tests.support.image import COMPOSE, SECRETS, output_of
from tests.support.networks import ROOT, relay
from tests.support.service import ENVIRONMENT, Server
from tests.support.sleepers import FAR, HASTY, sleeping

pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree as a repository of one commit, so without what git ignores."""
    folder = tmp_path_factory.mktemp("repository")
    output_of("git", "init", folder)
    git = ("git", "--git-dir", folder / ".git", "--work-tree", ROOT, "-c", "user.name=a", "-c", "user.email=a@b.test")
    output_of(*git, "add", "--all", cwd=ROOT)
    output_of(*git, "commit", "--no-gpg-sign", "--message", "All", cwd=ROOT)
    return f"git+{folder.as_uri()}"


@pytest.fixture(scope="module")
def from_wheel(tmp_path_factory):
    """A new environment with the wheel and the libraries that it declares."""
    prefix = tmp_path_factory.mktemp("wheel")
    venv.create(prefix, symlinks=True, with_pip=True)
    pip = (prefix / "bin/python", "-I", "-m", "pip")
    output_of(*pip, "wheel", "--no-deps", "--wheel-dir", prefix, ROOT)
    output_of(*pip, "install", "--no-compile", "--constraint", ROOT / "constraints.txt", *prefix.glob("*.whl"))
    return prefix


@pytest.fixture(scope="module", params=["wheel", "git"])
def installed(request, from_wheel, repository, tmp_path_factory):
    """The `ssp` of each way to install. The install from git borrows the wheel's libraries, and nothing else of it."""
    if request.param == "wheel":
        return from_wheel / "bin/ssp"
    prefix = tmp_path_factory.mktemp("git")
    venv.create(prefix, symlinks=True)
    for entry in from_wheel.glob("lib/*/site-packages/*"):
        if not entry.name.startswith("ssp_"):
            (prefix / entry.relative_to(from_wheel)).symlink_to(entry)
    output_of(prefix / "bin/python", "-I", "-m", "pip", "install", repository)
    return prefix / "bin/ssp"


@pytest.fixture
def answer(installed, tmp_path, monkeypatch):
    """Run the installed command on a state in another folder, where it cannot import the sources."""
    monkeypatch.delitem(ENVIRONMENT, "PYTHONPATH", raising=False)
    return lambda command, state, *flags: json.loads(
        output_of(installed, command, "-", *flags, input=json.dumps(state), cwd=tmp_path)
    )


def test_an_install_solves_and_serves_from_another_folder(installed, answer, tmp_path):
    state = relay(access={"radio": "lte-m"})
    assert [bool(device["mode"]) for device in answer("solve", state, "--json")["devices"]] == [True, True]
    sources = ROOT / "api/ssp_api/console"
    console = [f"/console/{file.relative_to(sources)}" for file in sources.rglob("*.*")]
    with Server(program=[installed], cwd=tmp_path) as server:
        assert server.network("n", state).allocation()["links"]
        assert [path for path in ("/", "/docs", *console) if server.http.get(path).status_code != 200] == []


def test_an_install_predicts_from_terrain(answer, tmp_path):
    places = {"behind": position(1000, 0), "beside": position(-1000, 2000)}
    state = {
        "nodes": [{"id": "bs", "role": "base_station", "position": position(-1000, 0).to_dict()}],
        "devices": [{"id": name, "position": place.to_dict(), "traffic_bps": 1} for name, place in places.items()],
    }
    predicted = answer("predict", state, "--terrain", write_geotiff(tmp_path / "ridge.tif", ridge()))
    behind_db, beside_db = (device["predicted_gains"]["bs"]["gain_db"] for device in predicted["devices"])
    assert behind_db < beside_db - 10


def test_an_install_places_routers(answer):
    mast, pole = relay()["nodes"]
    unbuilt = relay(nodes=[mast, pole | {"role": "candidate"}], access={"radio": "lte-m"})
    assert answer("place", unbuilt, "--budget", "1", "--json")["chosen"] == ["r1"]


def test_an_install_assesses_and_writes_its_report(answer, tmp_path):
    assessment = answer("assess", sleeping(HASTY), "--json", "--output", "report.html")
    assert [(failure["node"], failure["stranded"]) for failure in assessment["failures"]] == [("r1", ["hasty"])]
    assert "r1" in (tmp_path / "report.html").read_text()


def test_an_install_forecasts(answer):
    forecast = answer("forecast", sleeping(FAR), "--days", "2", "--json")
    assert [device["id"] for device in forecast["devices"]] == ["far"]


@pytest.mark.parametrize("way", ["folder", "git"])
def test_the_client_installs_alone_with_its_agent_and_few_libraries(way, repository, tmp_path):
    venv.create(tmp_path, symlinks=True, with_pip=True)
    python = (tmp_path / "bin/python", "-I")
    source = ROOT / "client" if way == "folder" else f"{repository}#subdirectory=client"
    output_of(*python, "-m", "pip", "install", "--constraint", ROOT / "constraints.txt", source)
    assert "\nRequires: httpx, httpx-sse, pydantic, pyroute2\n" in output_of(*python, "-m", "pip", "show", "ssp-client")
    assert {path.name for path in tmp_path.glob("lib/*/site-packages/ssp_*") if "-" not in path.name} == {
        "ssp_client",
        "ssp_documents",
    }
    code = "import ssp_client, ssp_documents.radios as radios; print(len(radios.built_in_radio('lte-m').modes))"
    assert int(output_of(*python, "-c", code, cwd=tmp_path)) > 0
    assert "--hook COMMAND" in output_of(*python, tmp_path / "bin/ssp-agent", "--help", cwd=tmp_path)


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


def test_the_deployment_has_no_default_secret_and_no_open_redis():
    services = yaml.safe_load(COMPOSE)["services"]
    assert all(re.search(rf"\$\{{{name}:\?", COMPOSE) and f"{name}:-" not in COMPOSE for name in SECRETS)
    assert "ports" not in services["redis"]
    mounted = [volume.partition(":")[0] for service in services.values() for volume in service.get("volumes", ())]
    assert all((ROOT / path).exists() for path in mounted if path.startswith("./"))
