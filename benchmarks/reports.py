"""What an operator waits for on a network of surveyed meters: from a POST until that revision's order can be read."""

import contextlib
import json
import random
import statistics
import time
from collections.abc import Iterator
from typing import Any

import psutil

from benchmarks.harness import Client, repeating, serving
from benchmarks.states import State, surveyed_meters

COLUMNS = ("meters", "nodes", "first plan", "report, no new order", "report, new order", "worker's peak memory")
SIZES = ((1000, 7, 2), (10_000, 14, 3), (50_000, 31, 6))
_REPORTS, _FADE_DB = 15, 10


def _answered_s(client: Client, route: str, body: object, device: str) -> tuple[float, Any]:
    """The time until the device's order for this write can be read, and that order."""
    began, revision = time.perf_counter(), json.loads(client.send(f"meters/{route}", body))["revision"]
    order = client.get(f"meters/allocation/devices/{device}?min_revision={revision}&wait_s=200")
    return time.perf_counter() - began, order


def until_idle(client: Client) -> None:
    """A large network's round goes on for a while after it has published."""
    while any(lane.children() for lane in _worker().children()) or client.get("meters")["pending"]:
        time.sleep(0.05)


def _worker() -> psutil.Process:
    """Its children are its lanes, and theirs are the jobs."""
    return next(child for child in psutil.Process().children(recursive=True) if "worker" in child.cmdline())


@contextlib.contextmanager
def _worker_memory() -> Iterator[list[float]]:
    """Samples, in MB, of the worker with its lanes and jobs. A page that they share counts once."""
    worker, samples_mb = _worker(), list[float]()

    def sample() -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            samples_mb.append(sum(one.memory_full_info().pss for one in [worker, *worker.children(True)]) / 1e6)

    with repeating(sample, 0.5):
        yield samples_mb


def one_report(state: State) -> list[str]:
    """A report lowers one meter's gain to its node: by 0.1 dB, which its order outlasts, or by 10 dB."""
    rng, seconds = random.Random(1), {False: list[float](), True: list[float]()}
    with serving("--gap=0.005") as client:
        first_s, _ = _answered_s(client, "state", json.dumps(state).encode(), state["devices"][0]["id"])
        for turn, device in enumerate(rng.sample(state["devices"], 2 * _REPORTS)):
            until_idle(client)
            if node := (old := client.get(f"meters/allocation/devices/{device['id']}")).get("node"):
                gains_db = {node: device["gains_db"][node] - (_FADE_DB if turn % 2 else 0.1)}
                report = {"devices": [{"id": device["id"], "gains_db": gains_db}]}
                took_s, new = _answered_s(client, "reports", report, device["id"])
                seconds[new["changed_version"] != old["changed_version"]].append(took_s)
        # Sampling memory takes time, so it has a round of its own. Planning again needs more than the first plan.
        with _worker_memory() as samples_mb:
            client.plan("meters", "state", state)
            until_idle(client)
    spreads = [f"{statistics.median(times):.2f} s, at most {max(times):.2f} s" for times in seconds.values()]
    return [_named(state), str(len(state["nodes"])), f"{first_s:.1f} s", *spreads, f"{max(samples_mb):.0f} MB"]


def asleep(state: State) -> State:
    return state | {"policy": state["policy"] | {"order_delivery": "on_wake"}}


def states() -> list[State]:
    """Meters that sleep, at each size. Those of the middle size also take their orders at once."""
    awake = [surveyed_meters(*size) for size in SIZES]
    small, middle, large = map(asleep, awake)
    return [small, middle, awake[1], large]


def _named(state: State) -> str:
    return f"{len(state['devices']):,}, {'sleeping' if 'order_delivery' in state['policy'] else 'awake'}"
