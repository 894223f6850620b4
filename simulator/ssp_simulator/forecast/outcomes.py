"""Adding up a run, and averaging several."""

from collections.abc import Mapping, Sequence
from statistics import fmean, stdev
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ssp_documents.allocation import Allocation
from ssp_documents.base import Document
from ssp_documents.forecast import DeviceForecast, Energy, Outcome, Readings
from ssp_documents.lorawan import DEFAULT_BATTERY_J
from ssp_documents.state import NetworkState
from ssp_documents.summary import Batteries
from ssp_documents.units import DAYS_A_YEAR, SECONDS_A_DAY
from ssp_simulator.forecast.fleet import Fleet
from ssp_solver.arrays import Floats
from ssp_solver.radio.batteries import changes_due

_FATES = ("on_time", "late", "lost")


def outcome_of(state: NetworkState, fleet: Fleet, first: Allocation, seconds: float) -> Outcome:
    counts, years = fleet.counts, seconds / SECONDS_A_DAY / DAYS_A_YEAR
    figure = {
        name: np.array(state.energy_figures(name))
        for name in ("wake_j", "order_j", "join_j", "idle_power_w", "self_discharge_per_year")
    }
    battery_j, full_j = np.array([(one.left_j or 0.0, one.full_j or 0.0) for one in state.devices]).reshape(-1, 2).T
    wake_j = figure["wake_j"] * [bool(device.report_interval_s) for device in state.devices]
    energy_j = {
        "sending": fleet.sending_j,
        "waking": counts["wakings"] * wake_j,
        "orders": counts["orders"] * figure["order_j"] + counts["extra wakings"] * wake_j,
        "joins": counts["joins"] * figure["join_j"],
        "sleep": seconds * figure["idle_power_w"],
        "self_discharge": years * figure["self_discharge_per_year"] * full_j,
    }
    total_j = np.sum(list(energy_j.values()), axis=0)
    is_known = [one.left_j is not None and bool(one.traffic_bps) for one in state.devices]
    has_life = fleet.was_served & np.array(is_known, dtype=bool) & (total_j > 0)
    counted = has_life & (full_j > 0)
    devices = [
        DeviceForecast(
            id=device.id,
            battery_days=float(battery_j[u] / total_j[u] * years * DAYS_A_YEAR) if has_life[u] else None,
            energy_j=float(total_j[u]),
            **{name: int(counts[name][u]) for name in (*_FATES, "orders", "joins")},
        )
        for u, device in enumerate(state.devices)
    ]
    planned = Batteries.of(first)
    return Outcome(
        battery_changes_per_year=float((total_j[counted] / full_j[counted]).sum() / years),
        battery_visits=visits(total_j[counted], battery_j[counted], full_j[counted]),
        planned_battery_changes_per_year=planned.changes_a_year if planned else 0.0,
        readings=Readings(sent=int(counts["wakings"].sum()), **{name: int(counts[name].sum()) for name in _FATES}),
        orders=int(counts["orders"].sum()),
        joins=int(counts["joins"].sum()),
        never_served=int((~fleet.was_served).sum()),
        energy_j=Energy(**{name: float(joules[counted].sum()) for name, joules in energy_j.items()}),
        devices=devices,
        **first_to_run_out(devices),
    )


def visits(drawn_j: Floats, left_j: Floats, full_j: Floats) -> int:
    return int(changes_due(drawn_j / full_j, left_j / full_j).sum())


def first_to_run_out(devices: Sequence[DeviceForecast]) -> dict[str, Any]:
    days = {device.id: device.battery_days for device in devices if device.battery_days is not None}
    first = min(days, key=days.__getitem__, default=None)
    return {"first_to_run_out": first, "first_battery_days": None if first is None else days[first]}


def compared(state: NetworkState, days: float, outcomes: Mapping[str, Outcome]) -> tuple[int, dict[str, Outcome]]:
    """Count the devices whose battery counts in every outcome, and give each outcome its changes over those alone."""
    full_j = [DEFAULT_BATTERY_J if one.full_j is None else one.full_j for one in state.devices]
    sides = outcomes.values()
    rows = [u for u, j in enumerate(full_j) if j and all(one.devices[u].battery_days is not None for one in sides)]

    def with_changes(outcome: Outcome) -> Outcome:
        changes = sum(outcome.devices[u].energy_j / full_j[u] for u in rows) * DAYS_A_YEAR / days
        return outcome.model_copy(update={"compared_changes_per_year": changes})

    return len(rows), {name: with_changes(one) for name, one in outcomes.items()}


def averaged(runs: Sequence[Outcome]) -> Outcome:
    """The battery that is named is the one whose mean life is shortest. The days are the mean of each run's first."""
    if len(runs) == 1:
        return runs[0]
    mean: Outcome = _mean(runs)
    figures = {
        name: [getattr(run, name) for run in runs]
        for name in ("battery_changes_per_year", "first_battery_days", "orders", "joins")
    }
    figures |= {name: [getattr(run.readings, name) for run in runs] for name in ("late", "lost")}
    readings = mean.readings.model_copy(update={"sent": sum(getattr(mean.readings, name) for name in _FATES)})
    changes = {
        "readings": readings,
        "intervals": {name: _interval(values) for name, values in figures.items() if None not in values},
        "first_to_run_out": first_to_run_out(mean.devices)["first_to_run_out"],
    }
    return mean.model_copy(update=changes)


def _mean(values: Sequence[Any]) -> Any:
    """Field by field. Counts are rounded, and values that are missing are left out."""
    if not (known := [value for value in values if value is not None]):
        return None
    match first := known[0]:
        case Document():
            return type(first)(**{name: _mean([getattr(one, name) for one in known]) for name, _ in first})
        case list():
            return [_mean(column) for column in zip(*known, strict=True)]
        case int():
            return round(fmean(known))
        case float():
            return fmean(known)
    return first


def _interval(values: Sequence[float]) -> tuple[float, float]:
    """Student's, at 95%."""
    half = float(stdtrit(len(values) - 1, 0.975)) * stdev(values) / len(values) ** 0.5
    return max(0.0, fmean(values) - half), fmean(values) + half
