"""One report of each kind, for a small network whose ids look like markup."""

from functools import cache

from ssp_cli import report
from ssp_simulator.forecast import Scenario, forecast
from ssp_solver import NetworkState, assess, place
from ssp_solver.placing import with_routers_at
from tests.support.networks import at, relay

HOSTILE = {
    "site": "</svg><img src=x>",
    "far": "<script>document.title='run'</script>",
    "braces": "{{7*7}}&amp;\"'",
    "lost": "W" * 128,
}


@cache
def placed():
    site, meter = HOSTILE["site"], {"traffic_bps": 50, "battery_j": 9000}
    nodes = [
        {"id": "bs", "role": "base_station", "position": at(0)},
        {"id": site, "role": "candidate", "position": at(900), "cost": 2500},
    ]
    devices = [
        {"id": HOSTILE["far"], "gains_db": {site: -92.5}, **meter},
        {"id": HOSTILE["braces"], "gains_db": {site: -100}, "position": at(950, 80), **meter},
        {"id": "near", "position": at(50, 40), "traffic_bps": 200, "allowed_nodes": ["bs"]},
        {"id": HOSTILE["lost"], "gains_db": {"bs": -300}, **meter},
    ]
    state = NetworkState.parse(relay(nodes=nodes, devices=devices))
    placement = place(state, 3000)
    return with_routers_at(state, placement.chosen), placement


def write_all(folder):
    built, placement = placed()
    paths = {kind: folder / f"{kind}.html" for kind in ("placement", "assessment", "forecast")}
    report.write_placement(built, placement, paths["placement"])
    report.write_assessment(built, assess(built), paths["assessment"])
    report.write_forecast(
        built, forecast(built, Scenario(days=1, shadowing_db=0, reclaims_per_day=0)), paths["forecast"]
    )
    return paths
