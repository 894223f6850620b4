"""What four events cost a district of sleeping meters, through the real service: `python -m benchmarks.sleeping`."""

import tempfile
import time
from collections import defaultdict

from ssp_solver import solve
from tests.support.meters import OverHttp, district, play_events
from tests.support.service import Server

_FRAMES = (None, 4, 5, 8, "auto")


def _span(values: list[float], form: str = "d") -> str:
    low, high = format(min(values), form), format(max(values), form)
    return low if low == high else f"{low} to {high}"


def events(server: Server) -> None:
    rows = defaultdict(list)
    for seed in range(10):
        controller = OverHttp(server.network(f"district-{seed}"))
        for event, counts, most in play_events(controller, seed, slots=_FRAMES[seed % len(_FRAMES)]):
            plan, fresh = controller.allocation(), solve(controller.state())
            assert (counts["not listened for"], counts["collisions"], len(plan.devices)) == (0, 0, len(fresh.devices))
            loss = max(0, 1 - fresh.objective.value / plan.objective.value)
            rows[event].append((counts["orders"], counts["orders"] / (most or 1), counts["wakings"], loss))
    print(
        "| Event | New orders | As a share of the target | Full wakings | Short of a fresh solve |\n"
        "|---|---|---|---|---|"
    )
    for event, runs in rows.items():
        orders, shares, wakings, losses = map(list, zip(*runs, strict=True))
        print(f"| {event} | {_span(orders)} | {_span(shares, '.0%')} | {_span(wakings)} | {_span(losses, '.1%')} |")


def acknowledgements(server: Server, meters: int = 10_000, batch: int = 500) -> None:
    state = district(1, meters, 14)
    network = server.network("city", state)
    version, began = network.settled()["version"], time.monotonic()
    for first in range(0, meters, batch):
        network.report(
            devices=[{"id": one["id"], "applied_version": version} for one in state["devices"][first : first + batch]]
        )
        assert not network.get()["pending"]
    held = network.get()["delivery"]["hold_newest"]
    print(f"\n{held:,} meters acknowledged in batches of {batch} in {time.monotonic() - began:.1f} s, with no solve.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Server("--data-dir", folder, "--gap", 0.005) as running:
        events(running)
        acknowledgements(running)
