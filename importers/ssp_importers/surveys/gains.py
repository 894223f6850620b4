"""Collect the readings of all surveys and logs, and reduce them to one gain for each pair."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate

from ssp_documents.errors import InputError
from ssp_documents.units import counted, some
from ssp_importers.cells.ids import IdMatcher
from ssp_importers.notes import say
from ssp_importers.sites.lists import Sites
from ssp_importers.sites.unique_ids import Entry

Place = tuple[tuple[str, float], ...]
"""A position as (axis, value) pairs; empty if unknown."""

Antenna = tuple[tuple[str, float], ...]
"""A device's height, antenna gain and extra loss as (field, value) pairs, as far as they are known."""

_METRES = {"lat": 111e3, "lon": 111e3, "x_m": 1, "y_m": 1}
_POSITION_ERROR_M = {"lat": 100, "lon": 150, "x_m": 10, "y_m": 10}
"""How far the reported positions of a stationary device may differ."""
_ONE_BAND = 1.2
"""Frequencies within this ratio differ by 1.6 dB at most in free space."""


@dataclass(frozen=True)
class SurveyOptions:
    tx_power_dbm: float | None
    quantity: str | None
    """rssi, path_loss or gain, for columns whose headings do not say."""
    percentile: float | None
    """None gives 10, or the median for a drive survey with no list of nodes."""
    highest_dbm: float | None = None
    """The power that a log's devices are taken to have, if none is given."""


def percentile_of(counts: Counter[float], percentile: float) -> float:
    """The percentile of the counted values, rounded down to a value that occurs."""
    values, rank = sorted(counts), int(percentile / 100 * (counts.total() - 1))
    return next(v for v, upto in zip(values, accumulate(counts[v] for v in values), strict=True) if upto > rank)


def are_apart(places: Iterable[Place]) -> bool:
    along = defaultdict[str, list[float]](list)
    for place in places:
        for axis, value in place:
            along[axis].append(value)
    return any((max(values) - min(values)) * _METRES[axis] > _POSITION_ERROR_M[axis] for axis, values in along.items())


def name_of(place: Place, antenna: Antenna = ()) -> str:
    return ",".join(repr(value) for _, value in (*place, *antenna))


class Gains:
    def __init__(self, sites: Sites, options: SurveyOptions) -> None:
        self.sites, self.options, self.devices = sites, options, IdMatcher(sites.devices)
        self.found: dict[str, Entry] = defaultdict(dict)
        """Other device fields found in surveys and logs. A device list takes precedence over them."""
        self.adds_nodes = not sites.nodes
        """Without a list of nodes, each receiver becomes a node."""
        self.positions_are_of_senders = False
        """Whether a survey's headings settle that its positions are not the receivers'."""
        self.relays: set[str] = set()
        """The nodes that a log added because they relayed an uplink. They are not gateways."""
        self.has_log = False
        self.frequencies_hz = Counter[float]()
        self._of_devices = defaultdict[tuple[str, str, Place, Antenna], Counter[float]](Counter)
        self._of_links = defaultdict[tuple[str, str], Counter[float]](Counter)

    def add(self, device: str, receiver: str, gain_db: float, place: Place = (), antenna: Antenna = ()) -> None:
        self._of_devices[device, receiver, place, antenna][round(gain_db, 6)] += 1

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
        devices, percentile, pairs = self.sites.devices, self._percentile(), self._by_pair()
        if not self.sites.nodes:
            raise InputError.at(
                "", "The survey has no usable reading. Give a row for each reception, with its receiver."
            )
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
        self._warn_of_unplaced_receivers(pairs)
        return links

    def _percentile(self) -> float:
        """A drive survey on its own is for prediction, which learns medians and adds its own margin."""
        if self.options.percentile is not None:
            return self.options.percentile
        return 50 if self.adds_nodes and self.positions_are_of_senders else 10

    def _warn_of_unplaced_receivers(self, pairs: Iterable[tuple[str, str]]) -> None:
        heard = dict.fromkeys(receiver for device, receiver in pairs if "position" in self.found[device])
        if names := [name for name in heard if "position" not in self.sites.nodes[name]]:
            fix = "Give them in --nodes, or in the survey as rx_lat and rx_lon"
            say(f"Note: `ssp predict` cannot learn from receivers with no position: {some(names)}. {fix}.")

    def frequency_hz(self) -> float | None:
        """The median of the readings' frequencies, if any has one."""
        if not self.frequencies_hz:
            return None
        found, low, high = (percentile_of(self.frequencies_hz, percentile) for percentile in (50, 0, 100))
        say(f"Survey: access.frequency_hz is {found / 1e6:g} MHz.")
        if high > _ONE_BAND * low:
            finding = f"the readings range from {low / 1e6:g} to {high / 1e6:g} MHz, and gains differ between bands"
            say(f"Warning: {finding}. Import each band's rows on their own.")
        return found

    def _by_pair(self) -> dict[tuple[str, str], Counter[float]]:
        """Group readings by (device, receiver). A device that moves is split into one device for each position."""
        pairs, unplaced = defaultdict[tuple[str, str], Counter[float]](Counter), 0
        moving = self._moving() if (are_own := self._positions_are_of_devices()) else []
        listed = {device: self.sites.devices.pop(device, {}) for device in moving}
        for (device, receiver, place, antenna), gains_db in self._of_devices.items():
            own: Entry = dict(antenna)
            if place and are_own and self.sites.geographic in (None, "lat" in dict(place)):
                own["position"] = dict(place)
            if device not in listed:
                self.found[device] = own | self.found[device]
                pairs[device, receiver].update(gains_db)
            elif place:
                name = f"{device[: 45 if antenna else 70]}@{name_of(place, antenna)}"
                self.found[name] = {key: value for key, value in listed[device].items() if key != "position"} | own
                pairs[name, receiver].update(gains_db)
            else:
                unplaced += gains_db.total()
        if moving:
            say(f"Survey: {counted(len(moving), 'device')} moved, so each place counts as a device: {some(moving)}.")
        if unplaced:
            say(f"Survey: left out {counted(unplaced, 'reading')} of those, for lack of a position.")
        return pairs

    def _positions_are_of_devices(self) -> bool:
        """Positions that vary only with the receiver are the receivers', unless the headings say otherwise."""
        placed, of_node = set(), defaultdict[str, set[Place]](set)
        for device, receiver, place, _ in self._of_devices:
            if place:
                placed.add(device)
                of_node[receiver].add(place)
        if len(placed) == 1:
            for node, places in of_node.items():
                places.add(tuple(self.sites.nodes[node].get("position", {}).items()))
        return self.positions_are_of_senders or any(map(are_apart, of_node.values()))

    def _moving(self) -> list[str]:
        """The devices whose position or antenna changes."""
        places, antennas = defaultdict[str, set[Place]](set), defaultdict[str, set[Antenna]](set)
        for device, _, place, antenna in self._of_devices:
            if place:
                places[device].add(place)
                antennas[device].add(antenna)
        return [device for device in places if are_apart(places[device]) or len(antennas[device] - {()}) > 1]
