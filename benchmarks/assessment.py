"""Assess 2,000 meters and 100 routers on both mesh models: `python -m benchmarks.assessment`."""

import sys
import time
from collections import Counter

from ssp_cli import readout
from ssp_cli.examples import State, named
from ssp_solver import NetworkState, assess

TARGET_S = 60


def _town() -> State:
    """`ssp example town` has 96 routers, so one more goes 400 m east of each of its four base stations."""
    town = named("town")
    spots = [node["position"] for node in town["nodes"] if node["role"] == "base_station"]
    more = [
        {"id": f"east{k}", "role": "router", "position": spot | {"x_m": spot["x_m"] + 400}}
        for k, spot in enumerate(spots)
    ]
    return town | {"nodes": town["nodes"] + more}


def _meets_target(name: str, data: State) -> bool:
    state, began, began_cpu = NetworkState.parse(data), time.perf_counter(), time.process_time()
    with readout.progress() as show:
        found = assess(state, on_progress=show)
    seconds, bases = time.perf_counter() - began, Counter(one.basis for one in found.failures)
    print(
        f"{name}: {len(found.devices):,} devices and {len(found.failures)} routers in {seconds:.0f} s "
        f"({time.process_time() - began_cpu:.0f} s of processor time; the target is {TARGET_S} s); {dict(bases)}"
    )
    return seconds <= TARGET_S and not bases["estimate"]


if __name__ == "__main__":
    models = {"summed interference": _town(), "the paper's mesh": _town() | {"mesh": {}}}
    met = [_meets_target(name, data) for name, data in models.items()]
    sys.exit(0 if all(met) else 1)
