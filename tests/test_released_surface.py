"""released-surface.txt is what commit 0b69099 offers. A release may add lines to it, and never takes one away."""

from pathlib import Path

from tests.support.surface import surface

RELEASED = Path(__file__).with_name("released-surface.txt").read_text().splitlines()


def test_every_released_route_command_flag_variable_metric_and_name_still_exists(server):
    assert {line.split()[0] for line in RELEASED} == {"route", "command", "flag", "variable", "metric", "name"}
    assert sorted(set(RELEASED) - surface(server.http)) == []
