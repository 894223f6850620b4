"""Run the manual's commands, and follow its links."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from ssp_cli.reference import with_current_tables
from tests.support.networks import ROOT
from tests.support.service import ENVIRONMENT, EXTERNAL_SERVER, Server

README = ROOT / "README.md"
PAGES = {page.stem: page for page in [README, *sorted((ROOT / "docs").glob("*.md"))]}
GUIDES = [PAGES[name] for name in ("planner", "operator", "researcher")]
PATH = f"{Path(sys.executable).parent}:{os.environ['PATH']}"

# These install, start or repair a service of their own, or need its token.
NOT_RUNNABLE = r"(?m)^make |ssp serve|ssp repair|^docker |^buildah |\$SSP_TOKEN"
RUN_ELSEWHERE = {
    "operator": "tests/test_docs.py",
    "editing": "tests/service/test_editing_over_http.py",
    "importing": "tests/cli/test_import_channels.py",
    "spectrum": "tests/cli/test_import_channels.py",
    "surveys": "tests/cli/test_import_channels.py",
}
SOLVE_TIME = r"in [\d.]+ s"
# Where a search stops depends on the processor's rounding.
VARYING = {"researcher": r"(?m)(?<=0\.0)\d+%|(?<=\b89)\d{4}|\d+$|\d+(?=% of| outer)"}
FILES_WRITTEN = {
    "assessing": {"assessment.json", "failures.csv", "report.html"},
    "placement": {"report.html", "built.json", "build.csv", "build.kml", "valley.png"},
    "planner": {"valley"},
}


def script_of(page):
    blocks = re.findall(r"```sh\n(.*?)```", page.read_text(), re.DOTALL)
    return "".join(block for block in blocks if not re.search(NOT_RUNNABLE, block))


def run_blocks(page, server, folder):
    """Run the page's `sh` blocks against `server`, in a folder that looks like a clone. Return what they print."""
    script = script_of(page).replace("localhost:8000", server.url.removeprefix("http://"))
    script = script.replace("source .venv/bin/activate", "").replace(".venv/bin/", "")
    for tool in ("curl", "jq", "redis-cli", "lint-imports"):
        if tool in script and not shutil.which(tool, path=PATH):
            pytest.skip(f"the page uses {tool}")
    if ".ssp/" in script:
        if EXTERNAL_SERVER:
            pytest.skip("the page uses the embedded store")
        (folder / ".ssp").symlink_to(server.popen.args[server.popen.args.index("--data-dir") + 1])
    shutil.copytree(ROOT / "examples", folder / "examples")
    for name in ("checker", "pyproject.toml"):
        (folder / name).symlink_to(ROOT / name)
    environment = ENVIRONMENT | {"PATH": PATH, "no_proxy": "*"}
    result = subprocess.run(
        ["bash", "-eo", "pipefail", "-c", script], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def unshown(page, printed, varying=SOLVE_TIME):
    """The lines shown as a command's output that were not printed, apart from what is `varying`."""
    shown = "".join(re.findall(r"```\n\n```text\n(.*?)```", page.read_text(), re.DOTALL))
    shown, printed = (re.sub(varying, "", text) for text in (shown, printed))
    return [line for line in shown.splitlines() if line != "…" and line not in printed]


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text())


def links(page):
    """Each link within the project, as a file and an anchor."""
    targets = re.findall(r'(?:\]\(|src=")(?!https?:)([^)"#]*)#?([^)"]*)', prose(page))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in targets]


def anchors(page):
    """The anchors that GitHub gives to the page's headings."""
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in PAGES if script_of(PAGES[name]) and name not in RUN_ELSEWHERE])
def test_a_page_shows_what_its_commands_print(name, server, tmp_path):
    printed = run_blocks(PAGES[name], server, tmp_path)
    assert printed
    assert unshown(PAGES[name], printed, VARYING.get(name, SOLVE_TIME)) == []
    assert FILES_WRITTEN.get(name, set()) <= {path.name for path in tmp_path.iterdir()}


@pytest.mark.slow
def test_the_operators_guide_shows_what_its_commands_print_and_its_backup_can_be_served(server, tmp_path):
    page = ROOT / "docs" / "operator.md"
    assert unshown(page, run_blocks(page, server, tmp_path)) == []
    (folder,) = re.findall(r"(?m)^ssp serve --data-dir (\S+)$", page.read_text())
    with Server("--data-dir", tmp_path / folder, "--workers", 0) as restored:
        assert restored.http.get("/v1/networks/live/allocation/devices/gauge-2").json()["node"] == "bs"


@pytest.mark.parametrize(("name", "test_file"), RUN_ELSEWHERE.items())
def test_the_other_pages_are_run_beside_their_features(name, test_file):
    assert f'{name}.md"' in (ROOT / test_file).read_text()


@pytest.mark.parametrize("name", PAGES)
def test_every_link_leads_to_a_file_and_a_heading(name):
    broken = [
        f"{target.name}#{anchor}"
        for target, anchor in links(PAGES[name])
        if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors(target))
    ]
    assert broken == []


@pytest.mark.parametrize("name", ["api", "documents", "usage"])
def test_the_reference_tables_are_current(name):
    page = PAGES[name].read_text()
    assert "<!--end-->" in page
    assert with_current_tables(page, ROOT) == page, "Run make reference"


def test_an_outdated_table_is_rewritten_and_the_prose_around_it_stays():
    page = with_current_tables("Before.\n\n<!--sections-->\n| `gone` |\n<!--end-->\n\nAfter.\n", ROOT)
    assert "gone" not in page
    assert "| `mesh.links[]` | `from` (required), `to` (required), " in page
    assert page.startswith("Before.\n")
    assert page.endswith("\nAfter.\n")


def test_the_readme_leads_to_the_three_guides_and_they_to_every_page():
    assert set(GUIDES) <= {target for target, _ in links(README)}
    linked = {target for guide in GUIDES for target, _ in links(guide)}
    assert set(PAGES.values()) - linked - {README, *GUIDES} == set()
