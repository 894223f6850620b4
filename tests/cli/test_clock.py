"""Commands under a time limit, on a clock that stands still."""

import gc
import json

import pytest
from typer.testing import CliRunner

from ssp_cli import report
from ssp_cli.clock import Clock
from ssp_cli.main import app
from tests.support.networks import CASES, at, relay


@pytest.fixture
def run(monkeypatch):
    def at_second(elapsed_s, *arguments):
        monkeypatch.setattr(Clock, "elapsed_s", elapsed_s)
        result = CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)
        assert result.exit_code == 0
        return result

    monkeypatch.setattr(gc, "freeze", lambda: None)
    return at_second


def test_a_late_solve_leaves_out_the_extras_and_says_what_cannot_be_cut_short(run):
    late, timely = (run(second, "solve", CASES / "paper-10.json", "--time-limit", 30) for second in (40, 0))
    assert "no time was left to solve without the band" in late.stdout
    assert "every constraint holds" in late.stdout
    assert "cannot be cut short" in late.stderr
    assert ("times base stations alone" in timely.stdout, "Bottleneck" in timely.stdout) == (True, True)
    assert "cannot be cut short" not in timely.stderr


@pytest.mark.parametrize("command", [["assess"], ["place", "--budget", 1]])
def test_a_report_solves_within_what_is_left_of_the_limit(run, monkeypatch, tmp_path, command):
    state, given_s = relay(), []
    state["nodes"].append({"id": "pole", "role": "candidate", "position": at(300)})
    state["devices"].append({"id": "placed", "position": at(320)})
    (path := tmp_path / "state.json").write_text(json.dumps(state))

    def noting(solver):
        return lambda state, time_limit_s: given_s.append(time_limit_s) or solver(state, time_limit_s=time_limit_s)

    for name in ("solve", "assess"):
        monkeypatch.setattr(report, name, noting(getattr(report, name)))
    run(58, *command, path, "--time-limit", 60, "-o", tmp_path / "report.html")
    assert 0 < max(given_s) < 3
