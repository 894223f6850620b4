"""Prints the tables of docs/lorawan-results.md: `python -m benchmarks.lorawan [TABLE…]`."""

import csv
import itertools
import sys
from collections.abc import Callable, Iterator, Sequence
from statistics import fmean

import numpy as np
from scipy.special import ndtr

from benchmarks.solver import apart, timed
from benchmarks.states import CASES, State, case
from ssp_cli import examples
from ssp_documents.allocation import AnyAllocation
from ssp_documents.forecast import RELIABLE
from ssp_simulator.lorawan.air import Air
from ssp_simulator.lorawan.lora import FACTOR, FASTEST, FLOOR_DB, SLOWEST
from ssp_simulator.lorawan.rules import Planned
from ssp_simulator.lorawan.site import Site
from ssp_simulator.lorawan.trial import Trial
from ssp_solver import NetworkState, solve
from ssp_solver.arrays import Ints

Rows = Iterator[Sequence[object]]
NAMES = ("light-1000", "crowded-3000", "jam-600")
READINGS = 1000
_MOST_CHANGES = {"light-1000": 1.01 * 33.4, "crowded-3000": 1.01 * 267, "jam-600": 1.01 * 458}
"""1% above what a first, simpler planner reached."""
_MOST_GAP = {"light-1000": 0.01, "crowded-3000": 0.03}
_SETTINGS = ("spreading_factor", "tx_power_index", "transmissions")


def _planned(data: State) -> tuple[Air, AnyAllocation]:
    state = NetworkState.parse(data)
    return Air(Site(state)), solve(state)


def _verdict(target: str, is_met: bool) -> str:
    return target if is_met else f"{target}: **missed**"


def plans() -> Rows:
    yield "case", "served", "battery changes a year", "gap", "target"
    for name in NAMES:
        _, plan = _planned(case(f"lorawan/{name}"))
        changes, gap, most_gap = -plan.objective.value, plan.objective.gap or 0, _MOST_GAP.get(name)
        target = f"{_MOST_CHANGES[name]:.1f}" + (f"; {most_gap:.0%}" if most_gap else "")
        is_met = changes <= _MOST_CHANGES[name] and gap < (most_gap or 1)
        yield name, f"{len(plan.devices):,}", f"{changes:.1f}", f"{gap:.1%}", _verdict(target, is_met)


def promises() -> Rows:
    yield "case", "rejection", "promised", "delivered", "under 90%"
    for name, rejection in itertools.product(NAMES, ("goursaud", "croce")):
        data = case(f"lorawan/{name}")
        data["access"]["lorawan"]["rejection"] = rejection
        air, plan = _planned(data)
        delivery = air.delivery(air.site.orders_in(plan), READINGS * air.site.interval_s.max())
        served = delivery[np.isin(air.site.device_ids, [one.id for one in plan.devices])]
        promised = fmean(one.delivery for one in plan.devices)
        delivered = _verdict(f"{served.mean():.1%}", abs(served.mean() - promised) <= 0.01)
        yield name, rejection, f"{promised:.1%}", delivered, (served < RELIABLE).sum()


def ns3() -> Rows:
    yield "orders", "ns-3", "predicted", "our simulator", "target, in points"
    rows = list(csv.DictReader((CASES / "lorawan" / "jam-600.ns3.csv").read_text().splitlines()))
    for name, column, factor, points in (
        ("listed", "arrived", None, 2),
        ("all at SF9", "arrived_all_at_sf9", 9, 6),
        ("all at SF12", "arrived_all_at_sf12", 12, 6),
    ):
        data = case("lorawan/jam-600")
        for device, row in zip(data["devices"], rows, strict=True):
            device["fixed"] = {"spreading_factor": factor} if factor else {key: int(row[key]) for key in _SETTINGS}
        air, plan = _planned(data)
        theirs, predicted = fmean(float(row[column]) for row in rows), fmean(one.delivery or 0 for one in plan.entries)
        played = air.delivery(air.site.own_orders, READINGS * air.site.interval_s.max()).mean()
        target = _verdict(f"−{points} to +{points // 2}", -points <= 100 * (predicted - theirs) <= points / 2)
        yield name, f"{theirs:.1%}", f"{predicted:.1%}", f"{played:.1%}", target


def each_alone(air: Air) -> Ints:
    """Each device's cheapest lawful order that meets its target with the air to itself, or else its surest."""
    site, everyone = air.site, air.site.everyone
    target = np.array([device.delivery or site.settings.delivery for device in site.state.devices])
    snr_db = site.gain_db - np.where(air.forwards, site.noise_dbm, np.inf)[site.node]
    best, least = site.slowest_orders(), np.full(len(everyone), np.inf)
    for order in itertools.product(range(FASTEST, SLOWEST + 1), range(site.region.last_index, -1, -1), (1, 2, 3)):
        orders = site.lawful(everyone, np.tile(order, (len(everyone), 1)))
        short_db = (FLOOR_DB[orders[:, FACTOR]] - site.power_dbm(everyone, orders))[:, None] - snr_db
        missed = site.loss + (1 - site.loss) * ndtr(short_db / site.fading_db[:, None]).prod(axis=1)
        shortfall = np.maximum(target - 1 + missed ** orders[:, -1], 0)
        cost = site.sending_j(everyone, orders) + 1e9 * shortfall
        best[cost < least], least = orders[cost < least], np.minimum(cost, least)
    return best


def rules() -> Rows:
    yield "case", "rule", "battery changes a year", "lost", "under 90%", "orders"
    for name in NAMES:
        air, plan = _planned(case(f"lorawan/{name}"))
        site, one = air.site, np.ones_like(air.site.everyone)
        given = {"our plan": site.orders_in(plan), "each alone": each_alone(air)}
        trials = {rule: Trial(air, Planned(orders), orders) for rule, orders in given.items()}
        trials |= {f"ChirpStack, {db} dB": Trial.under_default_rule(air, db) for db in (10, 15)}
        for rule, trial in trials.items():
            for number in range(READINGS):
                trial.send(number * one, one, number * site.interval_s.max())
            # Each device has sent as many readings, which took it a time of its own.
            changes = trial.battery_changes_per_year(READINGS * site.interval_s)
            lost = np.average(1 - trial.arrived / READINGS, weights=1 / site.interval_s)
            first = name if rule == "our plan" else ""
            yield first, rule, f"{changes:.1f}", f"{lost:.1%}", trial.unreliable, f"{trial.orders.sum():,}"


def speed() -> Rows:
    yield "devices", "gateways", "served", "gap", "time", "peak memory", "target"
    for devices, side, base_stations_a_side, most_s in ((10_000, 10, 2, 3), (50_000, 20, 4, 20)):
        run = apart(timed, examples.lorawan(1, devices, side, base_stations_a_side), 0.001, 600)
        target = _verdict(f"{most_s} s, 2 GB", run.seconds <= most_s and run.peak_mb <= 2000)
        costs = f"{run.seconds:.1f} s", f"{run.peak_mb:.0f} MB"
        yield f"{devices:,}", run.nodes, f"{run.served:,}", f"{run.gap:.1%}", *costs, target


TABLES: dict[str, Callable[[], Rows]] = {table.__name__: table for table in (plans, promises, ns3, rules, speed)}


def print_tables(names: Sequence[str] = ()) -> None:
    for name in names or TABLES:
        columns = next(rows := TABLES[name]())
        print(f"\n## LoRaWAN: {name}\n\n| {' | '.join(map(str, columns))} |\n|{'---|' * len(columns)}")
        for row in rows:
            print(f"| {' | '.join(map(str, row))} |", flush=True)


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - TABLES.keys():
        sys.exit(f"There is no table {min(unknown)!r}. Write any of {', '.join(TABLES)}.")
    print_tables(sys.argv[1:])
