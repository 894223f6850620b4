"""The image of docker/Dockerfile, built and run with buildah. These tests need root."""

import contextlib
import json
import os
import re
import shutil
import subprocess

import httpx
import psutil
import pytest
import yaml

from ssp_solver import Allocation, NetworkState, verify
from tests.support.image import COMPOSE, MOUNTED, SECRETS, Image, apt_mirror, output_of
from tests.support.networks import ROOT, relay
from tests.support.service import ENVIRONMENT, Network, Process, eventually, free_port
from tests.support.sleepers import FAR, HASTY, sleeping

pytestmark = pytest.mark.system
MOST_MB = 600


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    assert os.geteuid() == 0, "Building the image needs root. Run this file with sudo, as .ci/run does."
    folder = tmp_path_factory.mktemp("image")
    try:
        image = Image(folder)
        image.build()
        yield image
    finally:
        shutil.rmtree(folder)


def http_client(port):
    headers = {"Authorization": f"Bearer {SECRETS['SSP_TOKEN']}"}
    return httpx.Client(base_url=f"http://127.0.0.1:{port}", headers=headers, timeout=90, trust_env=False)


@pytest.fixture(scope="module")
def compose(image, tmp_path_factory):
    """A client of Compose's services, once each passes its health check. Redis is the machine's own.

    Only addresses are changed: to loopback and free ports.
    """
    redis_port, api_port = free_port(), free_port()
    text = re.sub(r"\$\{(\w+):\?[^}]*\}", lambda found: SECRETS[found[1]], COMPOSE).replace("$$", "$")
    for old, new in [
        ("${SSP_ROOT_PATH:-}", '""'),
        ("redis:6379", f"127.0.0.1:{redis_port}"),
        ("api:8000", f"127.0.0.1:{api_port}"),
        ("0.0.0.0", "127.0.0.1"),
        ("redis-server,", f'redis-server, --bind, 127.0.0.1, --port, "{redis_port}",'),
        ("redis-cli", f"redis-cli -p {redis_port}"),
    ]:
        text = text.replace(old, new)
    services = yaml.safe_load(text)["services"]

    def start(service):
        environment = service["environment"] | {"SSP_PORT": str(api_port)}
        kind, *check = service.get("healthcheck", {}).get("test", ["CMD", "true"])
        command, check = service["command"], ["sh", "-c", *check] if kind == "CMD-SHELL" else check
        if "build" in service:
            command, check, environment = *(image.command(*words, env=environment) for words in (command, check)), {}
        running.enter_context(Process(*command, env=environment, cwd=tmp_path_factory.mktemp("service")))
        eventually(lambda: subprocess.run(check, env=ENVIRONMENT | environment, capture_output=True).returncode == 0)

    with contextlib.ExitStack() as running:
        for name in ("redis", "api", "worker", "simulator"):
            start(services[name])
        yield running.enter_context(http_client(api_port))


def result_of(http, kind, **request):
    posted = http.post(f"/v1/{kind}s", json=request)
    assert posted.status_code == 202, posted.text
    eventually(lambda: http.get(posted.headers["Location"]).json()["status"] not in ("queued", "running"))
    finished = http.get(posted.headers["Location"]).json()
    assert kind in finished, finished
    return finished[kind]


def test_the_default_command_serves_a_verified_allocation_as_the_images_own_user(image):
    config = json.loads(output_of(*image.buildah, "inspect", "--type", "image", "ssp"))["OCIv1"]["config"]
    port, state = free_port(), relay()
    words = [word.replace("0.0.0.0", "127.0.0.1") for word in config["Cmd"]]
    command = image.command(*words, env={"SSP_PORT": port, "SSP_TOKEN": SECRETS["SSP_TOKEN"]})
    with Process(*command) as container, http_client(port) as http:
        container.wait_for("ready at")
        allocation = Allocation.parse(Network(http, "n", state).allocation())
        assert [http.get(path).status_code for path in ("/", "/docs")] == [200, 200]
        inside = [child for child in container.family() if " ".join(child.cmdline()).startswith("/opt/ssp/")]
        assert {child.uids().real for child in inside} == {10001}
    assert verify(NetworkState.parse(state), allocation).valid
    assert [device.node for device in allocation.devices] == ["r1", "bs"]
    assert psutil.wait_procs(inside, timeout=60)[1] == []


@pytest.mark.parametrize(
    ("method", "mesh"), [("parametric", {}), ("certified", {"modes": "802.11af", "power_control": True})]
)
def test_the_solves_that_call_cvxpy_need_none_of_its_removed_libraries(image, method, mesh):
    state = relay(mesh=mesh, devices=[{"id": "far", "gains_db": {"r1": -92.5, "bs": -131}}])
    done = image.run("ssp", "solve", "-", "--json", "--method", method, input=json.dumps(state))
    assert (done.returncode, done.stderr) == (0, "")
    assert verify(NetworkState.parse(state), Allocation.parse(json.loads(done.stdout))).valid


def test_every_module_of_the_service_imports(image):
    code = (
        "import importlib, pkgutil\n"
        "for name in 'api', 'client', 'documents', 'service', 'simulator', 'solver':\n"
        "    for module in pkgutil.walk_packages(importlib.import_module(f'ssp_{name}').__path__, f'ssp_{name}.'):\n"
        "        module.name.endswith('__main__') or importlib.import_module(module.name)"
    )
    done = image.run("python", "-c", code)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_command_whose_library_was_removed_says_so(image):
    shutil.copy(ROOT / "examples/valley.tif", image.files / "tmp")
    done = image.run("ssp", "predict", "-", "--terrain", "/tmp/valley.tif", input=json.dumps(relay()))
    assert done.returncode == 2
    assert re.match("ssp: This command needs the Python module (rasterio|pyproj), which is not installed", done.stderr)


def test_the_image_is_small_and_holds_no_sources_no_pip_and_no_settings_of_this_machine(image):
    size_mb = int(output_of("du", "--summarize", "--bytes", image.files).split()[0]) / 1e6
    print(f"The image holds {size_mb:.0f} MB.")
    assert size_mb < MOST_MB
    for pattern in ("source", "opt/ssp/**/tests", "opt/ssp/bin/pip*", "usr/share/python-wheels"):
        assert list(image.files.glob(pattern)) == []
    mounted = [image.files / path.lstrip("/") for path in MOUNTED]
    assert [path for path in mounted if path.exists() and path.read_text()] == []
    folders = [image.files / name for name in ("etc", "var", "root")]
    mirror = apt_mirror()[0].rstrip("/")
    assert subprocess.run(["grep", "-rlF", mirror, *folders], capture_output=True, text=True).stdout == ""


def test_composes_simulated_routers_apply_the_workers_allocation(compose):
    assert eventually(lambda: len(compose.get("/v1/networks/demo").json().get("applied_versions", ())) == 9)


def test_composes_worker_places_routers(compose):
    mast, pole = relay()["nodes"]
    unbuilt = relay(nodes=[mast, pole | {"role": "candidate"}], access={"radio": "lte-m"})
    assert result_of(compose, "placement", state=unbuilt, budget=1)["chosen"] == ["r1"]


def test_composes_worker_assesses(compose):
    (failure,) = result_of(compose, "assessment", state=sleeping(HASTY))["failures"]
    assert (failure["node"], failure["stranded"]) == ("r1", ["hasty"])


def test_composes_worker_forecasts(compose):
    forecast = result_of(compose, "forecast", state=sleeping(FAR), scenario={"days": 2})
    assert [device["id"] for device in forecast["devices"]] == ["far"]
