"""Sleeping meters under a steady flow of reports, with joins, removals, and acknowledgements that are late or lost.

Reports are sent on schedule, whatever became of the last. Each is timed from then until its revision can be read.
"""

import bisect
import heapq
import itertools
import json
import random
import statistics
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from threading import local
from typing import Any, NamedTuple

from benchmarks.harness import Client, repeating, serving
from benchmarks.reports import until_idle
from benchmarks.states import State

COLUMNS = ("reports", "number", "median", "99th percentile", "worst", "new versions", "most meters waiting")
_A_SECOND, _JITTER_DB, _PHASE_S, _SENDERS = 100, 1.5, 60, 16
_JOINS, _REMOVALS = 0.01, 0.005
"""Shares of the reports."""
_LATEST_S, _NEVER = 30, 0.1
"""A meter acknowledges a new order within this time, but for this share of them."""


class _Sent(NamedTuple):
    due_s: float
    revision: int


class _Fleet:
    """The meters' reports, and what an observer sees of the answers."""

    def __init__(self, state: State, port: int) -> None:
        self._rng, self._port, self._threads = random.Random(4), port, local()
        self._stays, *self._meters = state["devices"]
        self._newcomers = (f"new-{number}" for number in itertools.count())
        self._acknowledgements: list[tuple[float, str, int]] = []
        self.version, self.most_waiting = 1, 0
        self.answered = [(0, 0.0)]
        """Each revision that was seen to be answered, and when."""

    @property
    def client(self) -> Client:
        """This thread's."""
        if not hasattr(self._threads, "client"):
            self._threads.client = Client(self._port)
        client: Client = self._threads.client
        return client

    def _updates(self) -> Iterator[dict[str, Any]]:
        rng, draw, place = self._rng, self._rng.random(), self._rng.randrange(len(self._meters))
        meter = self._meters[place]
        gains_db = {node: rng.gauss(db, _JITTER_DB) for node, db in meter["gains_db"].items()}
        if draw < _JOINS:
            self._meters.append(meter | {"id": next(self._newcomers), "gains_db": gains_db})
            yield self._meters[-1]
        elif draw < _JOINS + _REMOVALS:
            yield {"id": self._meters.pop(place)["id"], "remove": True}
        else:
            yield {"id": meter["id"], "gains_db": gains_db}
        while self._acknowledgements and self._acknowledgements[0][0] <= time.perf_counter():
            _, name, version = heapq.heappop(self._acknowledgements)
            yield {"id": name, "applied_version": version}

    def _send(self, due_s: float, updates: list[dict[str, Any]]) -> _Sent:
        return _Sent(due_s, json.loads(self.client.send("meters/reports", {"devices": updates}))["revision"])

    def report_for(self, seconds: int, senders: ThreadPoolExecutor) -> list[_Sent]:
        began, sending = time.perf_counter(), []
        for due_s in (began + number / _A_SECOND for number in range(seconds * _A_SECOND)):
            time.sleep(max(0, due_s - time.perf_counter()))
            sending.append(senders.submit(self._send, due_s, [*self._updates()]))
        return [one.result() for one in sending]

    def watch(self) -> None:
        path = f"networks/meters/allocation/devices/{self._stays['id']}"
        status, text = self.client.request(f"{path}?min_revision={self.answered[-1][0] + 1}&wait_s=5")
        if status == 200:
            self.answered.append((json.loads(text)["state_revision"], time.perf_counter()))

    def wake(self) -> None:
        """Plan the acknowledgements of the versions that are new."""
        status = self.client.get("meters")
        self.most_waiting = max(self.most_waiting, status["delivery"]["waiting"])
        for version in range(self.version + 1, status["version"] + 1):
            (entry,) = self.client.get(f"meters/history?version={version}&limit=1000")["entries"]
            for order in entry.get("orders", ()):
                if self._rng.random() >= _NEVER:
                    due_s = time.perf_counter() + self._rng.uniform(0, _LATEST_S)
                    heapq.heappush(self._acknowledgements, (due_s, order["id"], version))
        self.version = status["version"]

    def waits_s(self, sent: list[_Sent]) -> list[float]:
        while self.answered[-1][0] < max(one.revision for one in sent):
            time.sleep(0.1)
        return [self.answered[bisect.bisect_left(self.answered, (one.revision,))][1] - one.due_s for one in sent]


def mixed_load(state: State) -> Iterator[list[str]]:
    """Before the second minute a node moves by a metre. That takes a full solve, like the one after adjustments."""
    with serving("--gap=0.005") as client, ThreadPoolExecutor(_SENDERS) as senders:
        client.plan("meters", "state", state)
        until_idle(client)
        fleet = _Fleet(state, client.port)
        with repeating(fleet.watch, 0), repeating(fleet.wake, 0.5):
            for name in ("in a minute", "in a minute with a full solve"):
                before, fleet.most_waiting = fleet.version, 0
                waits_s = fleet.waits_s(fleet.report_for(_PHASE_S, senders))
                figures = statistics.median(waits_s), statistics.quantiles(waits_s, n=100)[-1], max(waits_s)
                counts = str(fleet.version - before), str(fleet.most_waiting)
                yield [name, f"{len(waits_s):,}", *(f"{one:.2f} s" for one in figures), *counts]
                client.send("meters/reports", {"nodes": [_nudged(state["nodes"][0])]})


def _nudged(node: dict[str, Any]) -> dict[str, Any]:
    return {"id": node["id"], "position": node["position"] | {"x_m": node["position"]["x_m"] + 1}}
