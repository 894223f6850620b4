"""What an operator waits for on a network of surveyed meters: from a POST until that revision's order can be read."""

import contextlib
import json
import random
import statistics
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import psutil

from benchmarks.harness import Client, repeating, serving
from benchmarks.states import State, surveyed_meters

COLUMNS = ("meters", "nodes", "first plan", "report, no new order", "report, new order", "worker's peak memory")
STEADY_COLUMNS = ("meters", "reports a second", "new versions", "first third", "last third", "slowest")
SIZES = ((1000, 7, 2), (10_000, 14, 3), (50_000, 31, 6))
_REPORTS, _FADE_DB = 15, 10
_A_SECOND, _STEADY_S, _JITTER_DB = 100, 30, 1.5


def _answered_s(client: Client, route: str, body: object, device: str) -> tuple[float, Any]:
    """The time until the device's order for this write can be read, and that order."""
    began, revision = time.perf_counter(), json.loads(client.send(f"meters/{route}", body))["revision"]
    order = client.get(f"meters/allocation/devices/{device}?min_revision={revision}&wait_s=200")
    return time.perf_counter() - began, order


def _until_idle(client: Client) -> None:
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
            _until_idle(client)
            if node := (old := client.get(f"meters/allocation/devices/{device['id']}")).get("node"):
                gains_db = {node: device["gains_db"][node] - (_FADE_DB if turn % 2 else 0.1)}
                report = {"devices": [{"id": device["id"], "gains_db": gains_db}]}
                took_s, new = _answered_s(client, "reports", report, device["id"])
                seconds[new["changed_version"] != old["changed_version"]].append(took_s)
        # Sampling memory takes time, so it has a round of its own. Planning again needs more than the first plan.
        with _worker_memory() as samples_mb:
            client.plan("meters", "state", state)
            _until_idle(client)
    spreads = [f"{statistics.median(times):.2f} s, at most {max(times):.2f} s" for times in seconds.values()]
    return [_named(state), str(len(state["nodes"])), f"{first_s:.1f} s", *spreads, f"{max(samples_mb):.0f} MB"]


def steady_reports(state: State) -> list[str]:
    """Random meters report all their gains with jitter. One more client times its own reports meanwhile."""
    rng = random.Random(2)

    def report() -> tuple[object, str]:
        device = rng.choice(state["devices"])
        gains_db = {node: rng.gauss(db, _JITTER_DB) for node, db in device["gains_db"].items()}
        return {"devices": [{"id": device["id"], "gains_db": gains_db}]}, device["id"]

    def send_steadily(port: int, a_second: float) -> int:
        sender, began, sent = Client(port), time.perf_counter(), 0
        while (elapsed_s := time.perf_counter() - began) < _STEADY_S:
            time.sleep(max(0, sent / a_second - elapsed_s))
            sender.send("meters/reports", report()[0])
            sent += 1
        return sent

    with serving("--gap=0.005") as client, ThreadPoolExecutor(senders := 10) as pool:
        client.plan("meters", "state", state)
        _until_idle(client)
        sending, seconds = [pool.submit(send_steadily, client.port, _A_SECOND / senders) for _ in range(senders)], []
        while not all(one.done() for one in sending):
            seconds.append(_answered_s(client, "reports", *report())[0])
        rate, versions = sum(one.result() for one in sending) / _STEADY_S, client.get("meters")["version"] - 1
    third = max(1, len(seconds) // 3)
    waits = statistics.median(seconds[:third]), statistics.median(seconds[-third:]), max(seconds)
    return [_named(state), f"{rate:.0f}", str(versions), *(f"{wait:.2f} s" for wait in waits)]


def states() -> list[State]:
    """Meters that sleep, at each size. Those of the middle size also take their orders at once."""
    awake = [surveyed_meters(*size) for size in SIZES]
    small, middle, large = (state | {"policy": state["policy"] | {"order_delivery": "on_wake"}} for state in awake)
    return [small, middle, awake[1], large]


def _named(state: State) -> str:
    return f"{len(state['devices']):,}, {'sleeping' if 'order_delivery' in state['policy'] else 'awake'}"
