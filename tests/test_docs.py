"""The docs' own commands, run."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.networks import ROOT
from tests.support.service import ENVIRONMENT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_blocks(page, server, folder, most=None):
    """Every `sh` block that does not call make or start a server, with our server's address."""
    blocks = [
        block
        for block in re.findall(r"```sh\n(.*?)```", page.read_text(), re.DOTALL)
        if not re.search("^make |ssp serve", block, re.M)
    ]
    script = "".join(blocks[:most]).replace("localhost:8000", server.url.removeprefix("http://"))
    script = script.replace(".venv/bin/ssp", "ssp").replace("source .venv/bin/activate", "")
    shutil.copytree(ROOT / "examples", folder / "examples")
    path = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "no_proxy": "*"}
    result = subprocess.run(
        ["bash", "-eo", "pipefail", "-c", script], cwd=folder, env=ENVIRONMENT | path, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def unshown(page, printed, varying=r"in [\d.]+ s"):
    """The lines shown as a command's output that were not printed, apart from what is `varying`."""
    shown = "".join(re.findall(r"```\n\n```text\n(.*?)```", page.read_text(), re.DOTALL))
    shown, printed = (re.sub(varying, "", text) for text in (shown, printed))
    return [line for line in shown.splitlines() if line != "…" and line not in printed]


@pytest.mark.skipif(not shutil.which("curl"), reason="the pages use curl")
def test_the_tutorial_goes_from_three_files_to_a_running_allocation(server, tmp_path):
    printed = run_blocks(ROOT / "docs/tutorial.md", server, tmp_path)
    orders = json.loads([line for line in printed.splitlines() if line.startswith("{")][-1])
    assert (orders["id"], orders["routes"][0]["path"]) == ("0042", ["r02", "r01", "mast"])
    assert unshown(ROOT / "docs/tutorial.md", printed) == []
    assert {"plan.csv", "plan.geojson", "forecast.csv"} <= {path.name for path in tmp_path.iterdir()}


@pytest.mark.skipif(not shutil.which("curl"), reason="the pages use curl")
def test_the_readmes_round_trip_works(server, tmp_path):
    printed = run_blocks(ROOT / "README.md", server, tmp_path)
    assert '"upper_bound"' in printed
    assert unshown(ROOT / "README.md", printed) == []


@pytest.mark.parametrize(
    "name",
    [
        "usage",
        "api",
        "sleeping",
        "documents",
        pytest.param("forecast", marks=pytest.mark.skipif(not shutil.which("jq"), reason="uses jq")),
    ],
)
def test_a_page_shows_what_its_commands_print(name, server, tmp_path):
    page = ROOT / "docs" / f"{name}.md"
    assert unshown(page, run_blocks(page, server, tmp_path)) == []


@pytest.mark.parametrize(
    ("name", "varying"),
    [("method", r"(?<=0\.0)\d+%|(?<=\b89)\d{4}"), ("models", r"(?m)\d+$|\d+%")],
    ids=["method", "models"],
)
def test_a_page_shows_what_a_search_finds_but_for_the_processors_rounding(name, varying, server, tmp_path):
    page = ROOT / "docs" / f"{name}.md"
    assert unshown(page, run_blocks(page, server, tmp_path), varying) == []


def test_the_control_page_opens_with_a_handover(server, tmp_path):
    printed = run_blocks(page := ROOT / "docs/control.md", server, tmp_path, most=1)
    assert f"```text\n{printed}```" in page.read_text()


def test_the_operations_page_opens_with_real_metrics(server, tmp_path):
    printed = run_blocks(page := ROOT / "docs/operations.md", server, tmp_path, most=1)
    assert f"```text\n{printed}```" in page.read_text()


def test_the_placement_page_goes_from_two_files_to_chosen_sites(server, tmp_path):
    page = ROOT / "docs/placement.md"
    assert unshown(page, run_blocks(page, server, tmp_path)) == []
    assert {"report.html", "built.json", "build.csv", "build.kml", "valley.png"} <= {
        path.name for path in tmp_path.iterdir()
    }


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
