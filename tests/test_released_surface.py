"""Each released-surface-COMMIT.txt lists what that commit offers. Later commits may add to it, but remove nothing."""

from pathlib import Path

import pytest

from tests.support.surface import surface


@pytest.mark.parametrize("commit", ["0b69099", "4ae2c19", "85c5911", "db2a072"])
def test_every_released_route_command_flag_variable_metric_and_name_still_exists(server, commit):
    released = Path(__file__).with_name(f"released-surface-{commit}.txt").read_text().splitlines()
    assert {line.split()[0] for line in released} == {"route", "command", "flag", "variable", "metric", "name"}
    assert sorted(set(released) - surface(server.http)) == []
