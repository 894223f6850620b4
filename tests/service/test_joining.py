"""A meter that joins with only a gain, so that the `battery` objective does not count it."""

import pytest

from ssp_solver import verify
from tests.support.sleepers import FAR, METER, NEWCOMER, sleeping
from tests.support.virtual import Timed


@pytest.mark.parametrize("path", ["solved", "replanned", "around sleepers", "adjusted"])
@pytest.mark.parametrize("gains_db", [{"r1": -110}, {"bs": -110}, {"bs": -135, "r1": -110}, {"bs": -110, "r1": -135}])
def test_it_is_as_efficient_as_its_twin_with_traffic_and_costs_the_others_nothing(gains_db, path):
    ssp, new = Timed(large_from=1 if path == "adjusted" else 1000), {"id": "new", "gains_db": gains_db}
    state = sleeping(FAR, NEWCOMER, METER | {"id": "twin", "gains_db": gains_db})
    state["access"]["slots"] = 100
    state["policy"] = {"objective": "battery", "order_delivery": "on_wake" if "sleep" in path else "at_once"}
    before = ssp.start(state).objective.value
    if path == "solved":
        (ssp := Timed()).start(state | {"devices": [*state["devices"], new]})
    else:
        ssp.report({"devices": [new]})
        ssp.work()
    own, twin = ssp.device_orders("new"), ssp.device_orders("twin")
    assert own.efficiency_bits_per_j > 0.9 * twin.efficiency_bits_per_j, (own.node, own.mode, twin.mode)
    assert ssp.allocation().objective.value == pytest.approx(before, rel=1e-4)
    assert verify(ssp.state(), ssp.allocation())
