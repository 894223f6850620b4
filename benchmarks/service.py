"""The service's speed, over loopback HTTP, with the embedded store syncing every write."""

import itertools
import json
import random
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from benchmarks.harness import Client, api_memory, reading, repeating, serving
from benchmarks.states import State, case, city
from ssp_documents.changes import Changes

Rows = list[tuple[str, str]]
_LOAD_S = 10
_WIDE_GAP = "--gap=0.005"
_RECLAIM, _RETURN = ({"band": {"reclaimed": reclaimed}} for reclaimed in (True, False))
_READERS = 45
_RECLAIMS, _RECLAIMS_S = 300, 240
"""Enough for a 99th percentile, unless they take longer than this."""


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


def _loss_before_any_fallback(client: Client) -> Rows:
    """The busiest channel is reclaimed everywhere as soon as the first plan can be read."""
    client.plan("unprepared", "state", case("air/channels-meters"))
    busiest = max((airtime := client.get("unprepared/allocation")["summary"]["airtime_by_channel"]), key=airtime.get)
    loss = {"band": {"channels": [{"id": busiest, "reclaimed": True}]}}
    seconds = _seconds(client.send, "unprepared/reports", loss)
    after = client.get("unprepared/allocations/2")
    outcome = f"{Changes.parse(after['changes']).new_orders} new orders, {len(after['links'])} links left"
    return [("the busiest channel lost straight after the first plan", f"{1e3 * seconds:.0f} ms; {outcome}")]


def _channel_losses(client: Client) -> Rows:
    """Each is of a channel on which the router sends, and so publishes a fallback."""
    meters, seconds, changed = case("air/channels-meters"), list[float](), list[int]()
    client.plan("meters", "state", meters)
    schedule = client.get("meters/allocation")["schedule"]
    pairs = sorted({(send["channel"], send["from"]) for entry in schedule for send in entry["sends"]})
    for n, (channel, router) in enumerate(pairs):
        # A network that has once left a channel does not go back to it for nothing, so each loss gets a new one.
        client.plan(network := f"meters-{n}", "state", meters)
        while client.get(network)["pending"]:
            time.sleep(0.05)
        loss = {"id": channel, "reclaimed": True, "nodes": [router]}
        seconds.append(_seconds(client.send, f"{network}/reports", {"band": {"channels": [loss]}}))
        changed.append(Changes.parse(client.get(f"{network}/allocations/2")["changes"]).new_orders)
    return [
        ("channel lost at one router, stored and published (target 100 ms)", _spread(seconds)),
        (
            f"devices' orders that this changes, of {len(meters['devices'])}",
            f"median {statistics.median(changed):g}, most {max(changed)}",
        ),
    ]


def latencies() -> Rows:
    with serving(_WIDE_GAP) as client:
        rows, reclaims = [("report to new allocation, 35 devices", _newcomers(client, range(20)))], []
        for _ in range(20):
            reclaims.append(_seconds(client.send, "small/reports", _RECLAIM))
            client.plan("small", "reports", _RETURN)
        rows.append(("reclaim reported, stored and published", _spread(reclaims)))
        return [*rows, *_channel_losses(client), *_loss_before_any_fallback(client)]


def under_load() -> Rows:
    big: State = city()
    rng, count = random.Random(1), len(big["devices"])
    batches = [
        json.dumps(
            {"devices": [{"id": u, "gains_db": {"r1": rng.uniform(-99, -90)}} for u in range(first, first + 100)]}
        ).encode()
        for first in range(0, count, 100)
    ]
    with serving(_WIDE_GAP, "--workers=2") as client:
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
        *_one_newcomer(),
    ]


def _one_newcomer() -> Rows:
    big = city()
    with serving(_WIDE_GAP) as client:
        client.plan("big", "state", big)
        client.plan("big", "reports", {"devices": [big["devices"][0] | {"id": "newcomer"}]})
        event = client.get("big/allocations")["allocations"][0]
        reclaim_s = _seconds(client.send, "big/reports", _RECLAIM)
    orders = Changes.parse(event["changes"]).new_orders
    return [
        (
            "orders that one newcomer changes, among 10,000 on a saturated mesh (target 2%)",
            f"{orders:,}: {orders / len(big['devices']):.2%}, at {len(event['nodes'])} of {len(big['nodes'])} nodes",
        ),
        ("a reclaim of that network, stored and published (target 100 ms)", f"{1e3 * reclaim_s:.0f} ms"),
    ]


def many_networks(networks: int = 40) -> Rows:
    def solve_all(client: Client) -> None:
        for n in range(networks):
            client.send(f"n{n}/state", case("paper-35"))
        for n in range(networks):
            client.wait(f"n{n}", 1)

    rows = []
    for workers in (1, 2):
        with serving(_WIDE_GAP, f"--workers={workers}") as client:
            rows.append(
                (
                    f"{networks} networks of 35 devices, {workers} worker(s)",
                    f"{networks / _seconds(solve_all, client):.1f} a second",
                )
            )
    return rows


def _router_failures(client: Client, is_busy: Callable[[], bool], make_busy: Callable[[], object]) -> str:
    """From the report that the busiest router is down to the allocation without it, while the load lasts."""
    routers = {str(node["id"]) for node in case("paper-35")["nodes"] if node["role"] == "router"}
    router = statistics.mode(d["node"] for d in client.get("small/allocation")["devices"] if d["node"] in routers)
    seconds = list[float]()
    while len(seconds) < 20:
        if not is_busy():
            make_busy()
            time.sleep(2)
        taken_s = _seconds(client.plan, "small", "reports", {"nodes": [{"id": router, "up": False}]})
        if is_busy():
            seconds.append(taken_s)
        client.plan("small", "state", case("paper-35"))
    return _spread(seconds)


def beside_large_solves() -> Rows:
    """On the default set-up: one worker, and the default gap."""
    big, what_ifs = city(), list[str]()

    def ask() -> None:
        answer = client.send("solves", {"state": big, "gap": 1e-6, "time_limit_s": 600}, under="")
        what_ifs.append(json.loads(answer)["id"])

    def is_pondering() -> bool:
        return bool(what_ifs) and client.get(what_ifs[-1], under="solves/")["status"] in ("queued", "running")

    with serving() as client:
        what_if = _router_failures(client, is_pondering, ask)
    with serving() as client:
        client.send("big/state", big)
        time.sleep(2)
        live = _router_failures(client, lambda: client.get("big")["pending"], lambda: client.send("big/state", big))
    return [
        ("router failure to allocation at 35 devices, beside a what-if of 10,000 (target 2 s)", what_if),
        ("the same, beside a live network of 10,000 (target 2 s)", live),
    ]


def _reclaims(client: Client) -> list[float]:
    """Each publishes a fallback, as the mesh is back on the band before the next."""
    rng, seconds, end = random.Random(1), list[float](), time.monotonic() + _RECLAIMS_S
    while len(seconds) < _RECLAIMS and time.monotonic() < end:
        # Straight after an answer, the API is more likely to be free than at other times.
        time.sleep(rng.uniform(0, 0.1))
        seconds.append(_seconds(client.send, "small/reports", _RECLAIM))
        client.plan("small", "reports", _RETURN)
    return seconds


def _beside_reads(big: State, what: str, paths: list[str]) -> Rows:
    with serving(_WIDE_GAP) as client:
        client.plan("big", "state", big)
        # A turn of the band moves the revision, and the version once it is published: both outdate what was computed.
        other, turns = Client(client.port), itertools.cycle((_RECLAIM, _RETURN))
        with (
            api_memory() as memory_mb,
            reading(client.port, paths, _READERS) as statuses,
            repeating(lambda: other.send("big/reports", next(turns)), 10),
        ):
            seconds = _reclaims(client)
        versions = client.get("big")["version"]
    refused = statuses.total() - statuses[200]
    return [
        (f"reclaim, beside {_READERS} readers of {what} at 10,000 devices (target p99 100 ms)", _spread(seconds)),
        ("the API's peak memory meanwhile, with its children (target 600 MB)", f"{max(memory_mb):,.0f} MB"),
        ("those reads", f"{statuses[200]:,} answered and {refused:,} told to retry, over {versions} versions"),
    ]


def beside_heavy_reads() -> Rows:
    big = city()
    explanations = [
        f"big/allocation{part}/explanation" for device in big["devices"] for part in ("", f"/devices/{device['id']}")
    ]
    return [*_beside_reads(big, "explanations", explanations), *_beside_reads(big, "the state", ["big/state"])]


def beside_a_large_report() -> Rows:
    """Reclaims follow one another without a return, so that no stall can fall between two."""
    big, rng, seconds = city(), random.Random(1), list[float]()
    devices = [
        {"id": device["id"], "gains_db": {node["id"]: round(rng.uniform(-130, -90), 1) for node in big["nodes"]}}
        for device in big["devices"]
    ]
    report = json.dumps({"devices": devices}, separators=(",", ":")).encode()
    with serving(_WIDE_GAP) as client:
        client.plan("big", "state", big)
        with (
            api_memory() as memory_mb,
            repeating(lambda: seconds.append(_seconds(client.send, "small/reports", _RECLAIM)), 0.01),
        ):
            stored_s = _seconds(Client(client.port).send, "big/reports", report)
            # The worker then reads all of it back from the store.
            time.sleep(2)
    return [
        (f"reclaim, beside one report of {len(report) / 1e6:.0f} MB", _spread(seconds)),
        ("the slowest of those reclaims", f"{1e3 * max(seconds):,.0f} ms"),
        ("that report, and the API's peak memory", f"stored in {stored_s:.1f} s, {max(memory_mb):,.0f} MB"),
    ]
