"""Collect the readings of all surveys and logs, and reduce them to one gain for each pair."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate

from ssp_documents.errors import InputError
from ssp_documents.units import counted, some
from ssp_importers.identities import Identities
from ssp_importers.notes import say
from ssp_importers.sites import Entry, Sites

Place = tuple[tuple[str, float], ...]
"""A position as (axis, value) pairs; empty if unknown."""

LEAST_RSSI_DBM = -200
"""No receiver reads this. Loggers write it, or -999, for "not heard"."""
_METRES = {"lat": 111e3, "lon": 111e3, "x_m": 1, "y_m": 1}
_WANDER_M = {"lat": 100, "lon": 150, "x_m": 10, "y_m": 10}
"""How far the reported positions of a stationary device may differ."""


@dataclass(frozen=True)
class SurveyOptions:
    tx_power_dbm: float | None
    quantity: str | None
    """rssi, path_loss or gain, for columns whose headings do not say."""
    percentile: float


def percentile_of(counts: Counter[float], percentile: float) -> float:
    """The percentile of the counted values, rounded down to a value that occurs."""
    values, rank = sorted(counts), int(percentile / 100 * (counts.total() - 1))
    return next(v for v, upto in zip(values, accumulate(counts[v] for v in values), strict=True) if upto > rank)


def apart(places: Iterable[Place]) -> bool:
    along = defaultdict[str, list[float]](list)
    for place in places:
        for axis, value in place:
            along[axis].append(value)
    return any((max(values) - min(values)) * _METRES[axis] > _WANDER_M[axis] for axis, values in along.items())


def name_of(place: Place) -> str:
    return ",".join(repr(value) for _, value in place)


class Gains:
    def __init__(self, sites: Sites, options: SurveyOptions) -> None:
        self.sites, self.options, self.devices = sites, options, Identities(sites.devices)
        self.found: dict[str, Entry] = defaultdict(dict)
        """Other device fields found in surveys and logs. A device list takes precedence over them."""
        self._of_devices = defaultdict[tuple[str, str, Place], Counter[float]](Counter)
        self._of_links = defaultdict[tuple[str, str], Counter[float]](Counter)

    def add(self, device: str, receiver: str, gain_db: float, place: Place = (), times: int = 1) -> None:
        self._of_devices[device, receiver, place][round(gain_db, 6)] += times

    def add_link(self, sender: str, receiver: str, gain_db: float) -> None:
        self._of_links[sender, receiver][round(gain_db, 6)] += 1

    def sent_dbm(self, device: str, own_w: float | None = None) -> float | None:
        """The transmit power: from the flag, the row, or else the device's maximum, which gives the lowest gain."""
        if self.options.tx_power_dbm is not None:
            return self.options.tx_power_dbm
        power_w = own_w or self.sites.devices.get(device, {}).get("max_power_w")
        return 10 * math.log10(power_w) + 30 if power_w else None

    def apply(self) -> list[Entry]:
        """Give devices their gains, adding those that are new. Returns the links measured between nodes."""
        devices, percentile, pairs = self.sites.devices, self.options.percentile, self._by_pair()
        if not (pairs or self._of_links):
            fix = "Check the receivers' ids, or give --gains NODE=FILE for one node's own file"
            raise InputError.at("", f"No reading is by one of the nodes ({some([*self.sites.nodes])}). {fix}.")
        added = list(dict.fromkeys(device for device, _ in pairs if device not in devices))
        for (device, receiver), gains_db in pairs.items():
            entry = devices.setdefault(device, {"id": device})
            entry |= {field: value for field, value in self.found[device].items() if field not in entry}
            entry.setdefault("gains_db", {})[receiver] = percentile_of(gains_db, percentile)
        links = [
            {"from": sender, "to": receiver, "gain_db": percentile_of(gains_db, percentile)}
            for (sender, receiver), gains_db in self._of_links.items()
        ]
        every = [*pairs.values(), *self._of_links.values()]
        readings = f"{counted(sum(one.total() for one in every), 'reading')} of {counted(len(every), 'pair')}"
        say(f"Survey: {readings}; each pair gets percentile {percentile:g} of its gains, rounded down.")
        if added:
            say(f"Survey: added {counted(len(added), 'device')} that no list had: {some(added)}.")
        if links:
            say(f"Survey: {counted(len(links), 'pair')} of nodes became measured mesh links.")
        return links

    def _by_pair(self) -> dict[tuple[str, str], Counter[float]]:
        """Group readings by (device, receiver). A device that moves is split into one device for each position."""
        moving, pairs, unplaced = self._moving(), defaultdict[tuple[str, str], Counter[float]](Counter), 0
        listed = {device: self.sites.devices.pop(device, {}) for device in moving}
        for (device, receiver, place), gains_db in self._of_devices.items():
            if device not in listed:
                pairs[device, receiver].update(gains_db)
            elif place:
                name = f"{device[:70]}@{name_of(place)}"
                self.found[name] = {field: value for field, value in listed[device].items() if field != "position"}
                if self.sites.geographic in (None, "lat" in dict(place)):
                    self.found[name]["position"] = dict(place)
                pairs[name, receiver].update(gains_db)
            else:
                unplaced += gains_db.total()
        if moving:
            say(f"Survey: {counted(len(moving), 'device')} moved, so each place counts as a device: {some(moving)}.")
        if unplaced:
            say(f"Survey: left out {counted(unplaced, 'reading')} of those, for lack of a position.")
        return pairs

    def _moving(self) -> list[str]:
        """The devices that move. If positions vary only with the receiver, they are the receivers', and none moves."""
        of_device, of_node = defaultdict[str, set[Place]](set), defaultdict[str, set[Place]](set)
        for device, receiver, place in self._of_devices:
            if place:
                of_device[device].add(place)
                of_node[receiver].add(place)
        if len(of_device) == 1:
            for node, places in of_node.items():
                places.add(tuple(self.sites.nodes[node].get("position", {}).items()))
        if not any(map(apart, of_node.values())):
            return []
        return [device for device, places in of_device.items() if apart(places)]
