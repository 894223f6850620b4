"""Learning from uplinks, with the controller in the loop in virtual time, beside ChirpStack's default rule.

    python -m benchmarks.learning [TRACES.csv.gz]

The file has the columns `trace`, `frame` and one `snr_…_db` for each gateway, in which an empty cell was not heard.
Without a file, only the speed is measured.
"""

import csv
import gzip
import itertools
import random
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from statistics import fmean, median
from typing import Any

import numpy as np

from benchmarks.harness import serving
from ssp_documents.lorawan import airtime_s, floor_db
from ssp_service.virtual import VirtualController
from ssp_simulator.lorawan.rules import DefaultRule, Heard, Server
from ssp_simulator.lorawan.site import Site
from ssp_solver import NetworkState

WEAKER_DB, READINGS, WARM_UP, PAYLOAD_BYTES = (13, 16, 19, 22, 25), 1440, 240, 20
DRAW_W = {2: 0.152, 10: 0.233, 16: 0.308}
WAKE_J, LISTEN_J = 0.01, 0.004
Row = dict[str, float]
Settings = tuple[int, int, int]


@dataclass
class Meter:
    """It replays a trace, a row for each transmission. Unheard for long, it backs off as LoRaMac-node does."""

    id: str
    rows: Iterator[Row]
    weaker_db: float
    settings: Settings = (12, 0, 1)
    unanswered: int = 0
    orders: int = 0
    lost: list[bool] = field(default_factory=list)
    energy_j: list[float] = field(default_factory=list)

    def read(self) -> Row:
        """The SNRs of the first of its transmissions that is heard."""
        factor, index, times = self.settings
        sent = [{node: snr - self.weaker_db - 2 * index for node, snr in next(self.rows).items()} for _ in range(times)]
        received = ({node: snr for node, snr in one.items() if snr >= floor_db(factor)} for one in sent)
        heard: Row = next(filter(None, received), {})
        draw_w = float(np.interp(16 - 2 * index, list(DRAW_W), list(DRAW_W.values())))
        self.energy_j.append(WAKE_J + times * (airtime_s(factor, PAYLOAD_BYTES) * draw_w + LISTEN_J))
        self.lost.append(not heard)
        self.unanswered = 0 if heard else self.unanswered + 1
        if self.unanswered >= 96 and self.unanswered % 32 == 0:
            self.settings = min(factor + (self.unanswered > 96), 12), 0, times
        return heard

    def take(self, settings: Settings) -> None:
        self.orders, self.settings = self.orders + (settings != self.settings), settings


def traces_of(path: Path) -> dict[str, list[Row]]:
    traces = defaultdict[str, list[Row]](list)
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        for row in csv.DictReader(file):
            traces[row["trace"]].append({key[4:-3]: float(db) for key, db in row.items() if key[:3] == "snr" and db})
    return traces


def meters_of(traces: dict[str, list[Row]]) -> list[Meter]:
    return [Meter(f"{name} -{db}", itertools.cycle(rows), db) for name, rows in traces.items() for db in WEAKER_DB]


def network(gateways: list[str], devices: list[dict[str, Any]]) -> dict[str, Any]:
    draws = [{"dbm": dbm, "w": w} for dbm, w in DRAW_W.items()]
    return {
        "nodes": [{"id": name, "role": "base_station"} for name in gateways],
        "devices": devices,
        "radios": {"meter": {"tx_draw": draws, "listen_j": LISTEN_J, "wake_j": WAKE_J, "idle_power_w": 1.6e-5}},
        "access": {"radio": "meter", "lorawan": {"region": "EU868"}},
    }


def uplink_of(name: str, at_s: float, counter: int, settings: Settings, heard: Row, says_power: bool) -> dict[str, Any]:
    factor, index, times = settings
    at, received = datetime.fromtimestamp(at_s, UTC).isoformat(), {node: {"snr_db": db} for node, db in heard.items()}
    uplink = {"id": name, "at": at, "counter": counter, "data_rate": 12 - factor, "payload_bytes": PAYLOAD_BYTES}
    return uplink | {"received": received} | ({"tx_power_index": index, "transmissions": times} if says_power else {})


def controlled(meters: list[Meter], gateways: list[str], *, says_power: bool) -> list[Meter]:
    now_s, version, orders = 1.8e9, None, dict[str, Any]()
    controller = VirtualController(lambda: now_s)
    controller.post_state(NetworkState.parse(network(gateways, [])))
    for counter in range(READINGS):
        now_s += 3600
        uplinks = {
            meter.id: uplink_of(meter.id, now_s - 3600 * place / len(meters), counter, settings, heard, says_power)
            for place, meter in enumerate(meters)
            if (settings := meter.settings) and (heard := meter.read())
        }
        controller.report({"uplinks": list(uplinks.values())})
        controller.work()
        if version != (version := controller.status().version):
            orders = {one.id: one for one in controller.allocation().entries}
        for meter in (meter for meter in meters if meter.id in uplinks):
            order = orders[meter.id]
            meter.take((order.spreading_factor, order.tx_power_index, order.transmissions))
    return meters


def by_default_rule(meters: list[Meter], margin_db: float) -> list[Meter]:
    alike = {"gains_db": {"g": -120}, "payload_bytes": PAYLOAD_BYTES, "report_interval_s": 3600}
    site = Site(NetworkState.parse(network(["g"], [alike | {"id": meter.id} for meter in meters])))
    server = Server(site, DefaultRule(site, margin_db), np.array([meter.settings for meter in meters]))
    for counter in range(READINGS):
        sent = ((place, meter.settings[0], meter.read()) for place, meter in enumerate(meters))
        rows = [(place, counter, factor, max(heard.values())) for place, factor, heard in sent if heard]
        for place, order in zip(*server.answer(Heard(*map(np.array, zip(*rows, strict=True)))), strict=True):
            meters[place].take(tuple(order.tolist()))
    return meters


def figures(meters: list[Meter]) -> str:
    lost, orders = [fmean(one.lost[WARM_UP:]) for one in meters], [one.orders for one in meters]
    energy_mj = 1e3 * fmean(fmean(one.energy_j[WARM_UP:]) for one in meters)
    return (
        f"{energy_mj:.0f} | {fmean(lost):.1%} | {sum(one > 0.07 for one in lost)} | {fmean(orders):.1f} | {max(orders)}"
    )


def print_replay(path: Path) -> None:
    traces = traces_of(path)
    gateways = sorted({node for rows in traces.values() for row in rows for node in row})
    print("| | mJ a reading | lost | meters under 93% | new orders each, mean | most |\n|---|---|---|---|---|---|")
    for margin_db in (10, 15, 20):
        print(f"| default rule, {margin_db} dB | {figures(by_default_rule(meters_of(traces), margin_db))} |")
    for name, says_power in (("ours", True), ("ours, power not said", False)):
        print(f"| {name} | {figures(controlled(meters_of(traces), gateways, says_power=says_power))} |", flush=True)


def print_speed(devices: int = 10_000, rounds: int = 30, batch: int = 500) -> None:
    """Every meter is heard once a round, at two of 40 gateways, and takes its orders after each round."""
    rng, gateways, began_s = random.Random(1), [f"g{i}" for i in range(40)], time.time() - 3600 * rounds
    gains_db = {f"m{i}": {node: rng.uniform(-132, -112) for node in rng.sample(gateways, 2)} for i in range(devices)}
    alike = {"payload_bytes": PAYLOAD_BYTES, "report_interval_s": 3600}
    state = network(gateways, [alike | {"id": name, "gains_db": gains} for name, gains in gains_db.items()])
    rates, revisions = list[float](), list[int]()
    with serving() as client:
        client.plan("meters", "state", state)
        for counter in range(rounds):
            allocation, uplinks = client.get("meters/allocation"), []
            for place, order in enumerate(allocation["devices"]):
                settings = order["spreading_factor"], order["tx_power_index"], order["transmissions"]
                snrs_db = {
                    node: rng.gauss(order["power_dbm"] + db + 117, 3) for node, db in gains_db[order["id"]].items()
                }
                if heard := {node: db for node, db in snrs_db.items() if db >= floor_db(settings[0])}:
                    at_s = began_s + 3600 * (counter + place / devices)
                    uplinks.append(uplink_of(order["id"], at_s, counter, settings, heard, says_power=True))
            began = time.perf_counter()
            for first in range(0, len(uplinks), batch):
                client.send("meters/reports", {"uplinks": uplinks[first : first + batch]})
            rates.append(len(uplinks) / (time.perf_counter() - began))
            while client.get("meters")["pending"]:
                time.sleep(0.1)
            revisions.append(client.get("meters/allocation")["solved_revision"])
    print(f"Uplinks a second among {devices:,} devices, in reports of {batch}, over {rounds} rounds:")
    print(
        f"median {median(rates):,.0f}, mean {rounds / sum(1 / one for one in rates):,.0f}, slowest {min(rates):,.0f}."
    )
    print(f"Rounds that led to a solve: {len(set(revisions)) - 1}.")


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        print_replay(Path(argument))
    print_speed()
