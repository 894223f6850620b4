"""The default method's speed. Each measurement has a warm process, and so a peak memory, of its own."""

import importlib
import json
import math
import multiprocessing
import random
import resource
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from ssp_solver import Allocation, NetworkState, solve, verify
from ssp_solver.radio.network import Network

State = dict[str, Any]


class Run(NamedTuple):
    devices: int
    nodes: int
    served: int
    value: float
    bound: float
    gap: float
    seconds: float
    peak_mb: float
    verify_s: float
    documents_s: float
    """To read the state and write the allocation alone, which no method can beat."""


def apart(job: Callable[..., Any], *arguments: object) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), initializer=_warm_up) as pool:
        return pool.submit(job, *arguments).result()


def _warm_up() -> None:
    for library in ("cvxpy", "highspy", "networkx", "scipy.optimize"):
        importlib.import_module(library)
    solve(NetworkState.parse((Path(__file__).parents[1] / "tests" / "cases" / "paper-10.json").read_text()))


def timed(data: State, gap: float, time_limit_s: float, start: Allocation | None = None) -> Run:
    """From the parsed state to the finished allocation; under a second, the median of five."""
    state, seconds = NetworkState.parse(data), list[float]()
    while not seconds or (seconds[0] < 1 and len(seconds) < 5):
        began = time.perf_counter()
        allocation = solve(state, gap=gap, time_limit_s=time_limit_s, start=start)
        seconds.append(time.perf_counter() - began)
    began = time.perf_counter()
    if violations := verify(state, allocation).violations:
        raise AssertionError(violations)
    verify_s, found, text = time.perf_counter() - began, allocation.objective, json.dumps(data)
    memory_mb, began = peak_mb(), time.perf_counter()
    NetworkState.parse(text)
    allocation.to_json()
    sizes = len(state.devices), len(state.nodes), len(allocation.devices)
    figures = found.value, found.upper_bound or 0, found.gap or 0
    return Run(*sizes, *figures, statistics.median(seconds), memory_mb, verify_s, time.perf_counter() - began)


def peak_mb() -> float:
    if sys.platform == "linux":
        # ru_maxrss would start from the parent's.
        with open("/proc/self/status") as status:  # noqa: PTH123
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def cold_and_warm(data: State, gap: float) -> tuple[Run, Run]:
    """After each gain of one device in twenty has moved, by 3 dB or so."""
    state, rng = NetworkState.parse(data), random.Random(1)
    before, network, devices = solve(state, gap=gap), Network.build(state), list(data["devices"])
    for u in rng.sample(range(len(devices)), len(devices) // 20):
        heard = zip(network.node_ids, network.gain[u], strict=True)
        gains_db = {
            node: 10 * math.log10(gain) + state.access.fade_margin_db + rng.gauss(0, 3) for node, gain in heard if gain
        }
        devices[u] = devices[u] | {"gains_db": gains_db}
    changed = data | {"devices": devices}
    return timed(changed, gap, 60), timed(changed, gap, 60, before)
