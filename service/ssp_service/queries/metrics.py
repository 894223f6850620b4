"""Prometheus metrics. They are read from the store at each scrape, so every API process reports the same values."""

import contextlib
import itertools
import time
from collections.abc import Iterator

import redis
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from ssp_service.errors import NotFoundError, StoreError
from ssp_service.live import Store
from ssp_service.live.publications import Reading
from ssp_service.live.tasks import SOLVE_SECONDS

_GAUGES = {
    "ssp_efficiency_bits_per_joule": "Mean energy efficiency of the served devices.",
    "ssp_gap_ratio": "Proven distance of the allocation from the best possible.",
    "ssp_promised_delivery_ratio": "With LoRaWAN: the mean chance that a served device's reading arrives.",
    "ssp_gain_over_base_stations_ratio": "Ratio of the objective to its value with base stations alone.",
    "ssp_devices_served": "Devices that the allocation serves.",
    "ssp_devices_unserved": "Devices that the allocation leaves out.",
    "ssp_battery_changes_per_year": "Battery changes a year, over the served devices with a battery and traffic.",
    "ssp_first_battery_days": "Days until the first battery runs out, from when the allocation was solved.",
    "ssp_first_battery_days_left": "Days from now until the first battery runs out. Negative once it should have.",
    "ssp_base_stations_alone_battery_changes_per_year": "Battery changes a year, with base stations alone.",
    "ssp_base_stations_alone_first_battery_days": "Days until the first battery runs out, with base stations alone.",
    "ssp_band_usable_hertz": "Width of the harvested band in use.",
    "ssp_next_grant_expiry_seconds": "Time until the next of the nodes' grants ends.",
    "ssp_grants_expired": "Nodes that are off the harvested band because their grant has ended.",
    "ssp_airtime_ratio": "Share of the mesh frame that is scheduled.",
    "ssp_subchannels_used": "Sub-channels in use, in all slots together.",
    "ssp_subchannels_available": "Sub-channels, in all slots together.",
    "ssp_allocation_age_seconds": "Time since the last publication.",
    "ssp_allocation_version": "The current version.",
    "ssp_revisions_behind": "Revisions that the allocation has not been checked against.",
    "ssp_nodes_lagging": "Nodes that are up and have not acknowledged their orders in force.",
    "ssp_devices_sleeping": "Devices that take a new order only when they wake.",
    "ssp_devices_holding_newest_order": "Sleeping devices that have acknowledged their newest order.",
    "ssp_devices_unheard": "Sleeping devices that have not acknowledged it for two report intervals.",
    "ssp_devices_missing": "Devices that were heard once, and not for policy.missing_after report intervals.",
    "ssp_devices_waiting": "Devices that are unserved until a sleeping one gives up a block.",
    "ssp_devices_stored": "Devices whose readings a cut-off router is storing.",
    "ssp_paused": "1 while publication is paused.",
    "ssp_failing": "1 while the last solve has failed.",
}
_CHANNEL_AIRTIME = ("ssp_channel_airtime_ratio", "Share of the mesh frame in which some link transmits on the channel.")
_BY_FACTOR = ("ssp_devices_on_spreading_factor", "With LoRaWAN: served devices that are ordered to this one.")
_COUNTERS = {
    "reports": ("ssp_reports", "Reports stored."),
    "device_updates": ("ssp_device_updates", "Device entries in stored reports."),
    "uplinks": ("ssp_uplinks", "LoRaWAN uplinks in stored reports."),
    "lost_readings": ("ssp_lost_readings", "Readings that gaps in LoRaWAN counters show to be lost."),
    "handovers": ("ssp_handovers", "Devices moved to another node."),
    "failures": ("ssp_solve_failures", "Solves that crashed, hung or did not verify."),
}


class ControllerCollector(Collector):
    def __init__(self, store: Store) -> None:
        self._store = store

    def collect(self) -> Iterator[Metric]:
        families, is_up = [], False
        with contextlib.suppress(redis.RedisError, StoreError):
            families = [*self._networks(), *self._workers()]
            self._store.connection.check_writable()
            is_up = True
        yield GaugeMetricFamily("ssp_store_up", "1 while the store answers and takes writes.", is_up)
        yield from families

    def _networks(self) -> list[Metric]:
        gauges = {name: GaugeMetricFamily(name, text, labels=["network"]) for name, text in _GAUGES.items()}
        counters = {field: CounterMetricFamily(*about, labels=["network"]) for field, about in _COUNTERS.items()}
        airtime = GaugeMetricFamily(*_CHANNEL_AIRTIME, labels=["network", "channel"])
        factors = GaugeMetricFamily(*_BY_FACTOR, labels=["network", "spreading_factor"])
        for network in self._store.states.names():
            with contextlib.suppress(NotFoundError):
                reading = self._store.publications.read(network)
                for channel, share in ((reading and reading.publication.summary.airtime_by_channel) or {}).items():
                    airtime.add_metric([network, channel], share)
                for factor, count in ((reading and reading.publication.summary.spreading_factors) or {}).items():
                    factors.add_metric([network, str(factor)], count)
                for name, value in self._gauges(network, reading).items():
                    if value is not None:
                        gauges[name].add_metric([network], value)
                counted = self._store.states.counters(network)
                for field, counter in counters.items():
                    counter.add_metric([network], int(counted.get(field, 0)))
        return [*gauges.values(), airtime, factors, *counters.values()]

    def _gauges(self, network: str, reading: Reading | None) -> dict[str, float | None]:
        status = self._store.states.status(network)
        values: dict[str, float | None] = {
            "ssp_allocation_version": status.version,
            "ssp_revisions_behind": status.revision - status.state_revision,
            "ssp_nodes_lagging": len(status.lagging_nodes),
            "ssp_paused": status.paused,
            "ssp_failing": status.last_error is not None,
            "ssp_grants_expired": len(status.expired_nodes or ()),
        }
        if status.next_expiry_at:
            values["ssp_next_grant_expiry_seconds"] = max(0.0, status.next_expiry_at.timestamp() - time.time())
        if delivery := status.delivery:
            values["ssp_devices_holding_newest_order"] = delivery.hold_newest
            values |= {f"ssp_devices_{name}": count for name, count in delivery if name != "hold_newest"}
        if reading is None:
            return values
        summary = reading.publication.summary
        for prefix, batteries in (
            ("ssp", summary.batteries),
            ("ssp_base_stations_alone", summary.batteries_with_base_stations_alone),
        ):
            if batteries:
                values[f"{prefix}_battery_changes_per_year"] = batteries.changes_a_year
                values[f"{prefix}_first_battery_days"] = batteries.first_days
        return values | {
            "ssp_first_battery_days_left": self._store.publications.battery_days_left(network),
            "ssp_efficiency_bits_per_joule": summary.efficiency_bits_per_j,
            "ssp_gap_ratio": summary.gap,
            "ssp_promised_delivery_ratio": summary.delivery,
            "ssp_gain_over_base_stations_ratio": summary.gain_over_base_stations,
            "ssp_devices_served": summary.served,
            "ssp_devices_unserved": summary.unserved,
            "ssp_band_usable_hertz": summary.usable_hz,
            "ssp_airtime_ratio": summary.airtime,
            "ssp_subchannels_used": summary.subchannels_used,
            "ssp_subchannels_available": summary.subchannels,
            "ssp_allocation_age_seconds": max(0.0, time.time() - reading.publication.created_at.timestamp()),
        }

    def _workers(self) -> Iterator[Metric]:
        tasks = self._store.tasks
        yield GaugeMetricFamily("ssp_workers", "Workers heard from in the last 10 s.", tasks.live_workers())
        yield GaugeMetricFamily("ssp_queue_depth", "Jobs that wait for a worker.", tasks.depth())
        counts, edges = tasks.solve_seconds(), [*map(str, SOLVE_SECONDS), "+Inf"]
        totals = itertools.accumulate(float(counts.get(edge, 0)) for edge in edges)
        yield HistogramMetricFamily(
            "ssp_solve_seconds",
            "Time to plan a network: solving, verifying and storing.",
            list(zip(edges, totals, strict=True)),
            float(counts.get("sum", 0)),
        )
