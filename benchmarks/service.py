"""The service's speed, over loopback HTTP, with the embedded store syncing every write."""

import contextlib
import http.client
import json
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from benchmarks.states import State, case, city

Rows = list[tuple[str, str]]
_LOAD_S = 10


class Client:
    """Plain and cheap, as it shares the processors with what it measures."""

    def __init__(self, port: int) -> None:
        self.port, self._http = port, http.client.HTTPConnection("127.0.0.1", port)

    def send(self, path: str, body: object = None) -> bytes:
        content = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        self._http.request(
            "POST" if content else "GET", f"/v1/networks/{path}", content, {"Content-Type": "application/json"}
        )
        answer = self._http.getresponse()
        data = answer.read()
        if answer.status != (202 if content else 200):
            raise AssertionError(data)
        return data

    def plan(self, network: str, route: str, body: object) -> None:
        """Send a state or a report, and wait for the allocation that answers it."""
        self.wait(network, json.loads(self.send(f"{network}/{route}", body))["revision"])

    def wait(self, network: str, revision: int) -> None:
        self.send(f"{network}/allocation?min_revision={revision}&wait_s=200")


@contextlib.contextmanager
def serving(workers: int) -> Iterator[Client]:
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--port=0", f"--data-dir={folder}", f"--workers={workers}", "--log-level=warning", "--gap=0.005"]
        with subprocess.Popen(
            [sys.executable, "-m", "ssp_cli", "serve", *flags], stdout=subprocess.PIPE, text=True
        ) as server:
            try:
                client = Client(int(next(iter(server.stdout or ())).rpartition(":")[2]))
                client.plan("small", "state", case("paper-35"))
                time.sleep(3)
                yield client
            finally:
                server.terminate()


def _seconds(job: Callable[..., Any], *arguments: object) -> float:
    began = time.perf_counter()
    job(*arguments)
    return time.perf_counter() - began


def _spread(seconds: list[float]) -> str:
    tail = (
        f"p99 {1e3 * statistics.quantiles(seconds, n=100)[98]:.0f}"
        if len(seconds) > 200
        else f"most {1e3 * max(seconds):.0f}"
    )
    return f"median {1e3 * statistics.median(seconds):.0f} ms, {tail} ms, of {len(seconds):,}"


def _newcomers(client: Client, turns: range) -> str:
    """Each report brings a new device, which no allocation can be kept for."""
    reports = (
        {
            "devices": [
                {"id": f"new-{n}", "position": {"x_m": 20 * n, "y_m": 100}},
                {"id": f"new-{n - 1}", "remove": True},
            ]
        }
        for n in turns
    )
    return _spread([_seconds(client.plan, "small", "reports", report) for report in reports])


def latencies() -> Rows:
    with serving(1) as client:
        rows, reclaims = [("report to new allocation, 35 devices", _newcomers(client, range(20)))], []
        for _ in range(20):
            reclaims.append(_seconds(client.send, "small/reports", {"band": {"reclaimed": True}}))
            client.plan("small", "reports", {"band": {"reclaimed": False}})
    return [*rows, ("reclaim reported, stored and published", _spread(reclaims))]


def under_load() -> Rows:
    big: State = city()
    rng, count = random.Random(1), len(big["devices"])
    batches = [
        json.dumps(
            {"devices": [{"id": u, "gains_db": {"r1": rng.uniform(-99, -90)}} for u in range(first, first + 100)]}
        ).encode()
        for first in range(0, count, 100)
    ]
    with serving(2) as client:
        client.plan("big", "state", big)
        # A posted state is solved cold, and the reports below do not disturb a solve that has begun.
        client.send("big/state", big | {"band": {"bandwidth": {"kind": "fixed", "hz": 5e5}}})
        time.sleep(1)
        end = time.monotonic() + _LOAD_S

        def repeat(request: Callable[[Client, int], object], pause_s: float) -> list[float]:
            own, seconds = Client(client.port), list[float]()
            while time.monotonic() < end:
                seconds.append(_seconds(request, own, len(seconds)))
                time.sleep(pause_s)
            return seconds

        with ThreadPoolExecutor(3) as pool:
            posts = [
                pool.submit(repeat, lambda own, n: own.send("big/reports", batches[n % len(batches)]), 0)
                for _ in range(2)
            ]
            reads = pool.submit(repeat, lambda own, n: own.send(f"big/allocation/nodes/r{1 + n % 100}"), 0.005)
        sent = sum(len(future.result()) for future in posts)
        client.send("big/state", big)
        beside = _newcomers(client, range(8))
    return [
        (
            "reports of 100 devices, while 10,000 are solved",
            f"{sent / _LOAD_S:,.0f} a second: {100 * sent / _LOAD_S:,.0f} device updates",
        ),
        ("a node reading its orders, meanwhile", _spread(reads.result())),
        ("report to allocation at 35 devices, beside that solve", beside),
    ]


def many_networks(networks: int = 40) -> Rows:
    def solve_all(client: Client) -> None:
        for n in range(networks):
            client.send(f"n{n}/state", case("paper-35"))
        for n in range(networks):
            client.wait(f"n{n}", 1)

    rows = []
    for workers in (1, 2):
        with serving(workers) as client:
            rows.append(
                (
                    f"{networks} networks of 35 devices, {workers} worker(s)",
                    f"{networks / _seconds(solve_all, client):.1f} a second",
                )
            )
    return rows
