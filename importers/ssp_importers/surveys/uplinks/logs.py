"""From uplinks to gains, nodes, report intervals and payloads. Only tallies are kept, so a log may be of any length."""

import math
from collections import Counter, defaultdict
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from ssp_documents.errors import InputError
from ssp_documents.units import counted, some
from ssp_importers.cells.ids import IdMatcher, canonical_id
from ssp_importers.notes import say
from ssp_importers.surveys.gains import Gains, Place, are_apart, percentile_of
from ssp_importers.surveys.readings import Readings, ReceiverPlaces
from ssp_importers.surveys.uplinks.events import EVERY_EVENT, read_events
from ssp_importers.surveys.uplinks.servers import Receiver, Reception, Uplink, uplinks_in
from ssp_importers.tally import Tally


@dataclass
class _Device:
    last: Uplink | None = None
    intervals_s: Counter[float] = field(default_factory=Counter)
    adaptive: bool | None = False
    first_place: Place = ()
    moved: bool = False
    payload_bytes: int | None = None
    """The largest, as an order must fit them all."""

    def note(self, uplink: Uplink) -> None:
        self.adaptive = self.adaptive or uplink.adaptive
        self.first_place = self.first_place or uplink.place
        self.moved = self.moved or (bool(uplink.place) and are_apart((self.first_place, uplink.place)))
        if uplink.payload_bytes is not None:
            self.payload_bytes = max(self.payload_bytes or 0, uplink.payload_bytes)
        if uplink.time_s is None:
            return
        last, self.last = self.last, uplink
        if last and last.time_s is not None:
            # The frame counter also counts the uplinks that were lost. It stays for a repeat, and falls at a join.
            elapsed_s = uplink.time_s - last.time_s
            sent = (
                math.copysign(1, elapsed_s) if uplink.frame is None or last.frame is None else uplink.frame - last.frame
            )
            if sent and elapsed_s / sent >= 0.1:
                self.intervals_s[float(f"{elapsed_s / sent:.3g}")] += 1


def _bad_event(path: Path, number: int, fault: str) -> InputError:
    return InputError.at("", f"{path}, event {number} {fault}. Export the log of uplink events again.")


def read_uplinks(
    path: Path, tally: Tally, servers: Counter[str], numbers: Container[int] = EVERY_EVENT
) -> Iterator[tuple[int, Uplink]]:
    """Yield each uplink with the number of its event, and count it by server. The tally has the other events."""
    for number, event in read_events(path, numbers):
        # One line may hold a batch of uplinks. Each counts as an event.
        uplinks = list(uplinks_in(event))
        tally.read += len(uplinks) or 1
        if event is None:
            tally.reject(_bad_event(path, number, "is cut short, or is not JSON"))
        elif not uplinks:
            tally.skip(number, "it is not a device's uplink")
        for uplink in uplinks:
            if uplink.device:
                servers[uplink.server] += 1
                yield number, uplink
            else:
                tally.reject(_bad_event(path, number, "names no device"))


def say_what_was_read(path: Path, tally: Tally, servers: Counter[str]) -> None:
    if not servers:
        tally.summarise()
        finding = f"{path} has no uplink of ChirpStack, The Things Stack or Helium"
        raise InputError.at("", f"{finding}. Export the application's uplink events.")
    found = " and ".join(f"{counted(count, 'uplink')} of {server}" for server, count in servers.items())
    others = tally.read - tally.rejected - servers.total()
    say(f"{path}: {found}." + (f" Skipped {counted(others, 'other event')}." if others else ""))


class Logs:
    """Collects gains from uplink logs. Without a list of nodes, each gateway becomes a node."""

    def __init__(self, gains: Gains) -> None:
        self._gains = gains
        self._nodes, self._node_of = IdMatcher(gains.sites.nodes), cache(self._identify)
        self._key_of_name: dict[str, str] = {}
        # A label is not unique, so it only serves to find a listed device.
        self._device_of = cache(lambda *names: gains.devices.listed(*names) or gains.devices.resolve(names[0]))
        self._devices = defaultdict[str, _Device](_Device)
        self._places = ReceiverPlaces()
        self._relayed = Counter[str]()
        self._assumed_dbm: float | None = None

    def read(self, path: Path) -> None:
        tally, servers = Tally(str(path), "event"), Counter[str]()
        readings, self._gains.has_log = Readings(str(path), tally), True
        for number, uplink in read_uplinks(path, tally, servers):
            if uplink == self._devices[self._device_of(*uplink.device)].last:
                tally.merge(number, "it repeats the device's last uplink")
            else:
                readings.count_row(number, *self._take(path, uplink, readings))
        say_what_was_read(path, tally, servers)
        readings.summarise()
        tally.summarise()

    def _take(self, path: Path, uplink: Uplink, readings: Readings) -> tuple[int, list[str]]:
        """Returns the number of gains that the uplink gave, and the reason for each reception that gave none."""
        device, best_db, reasons = self._device_of(*uplink.device), dict[str, float](), []
        if (sent_dbm := self._gains.sent_dbm(device)) is None:
            sent_dbm = self._assumed_dbm = self._gains.options.highest_dbm
        if sent_dbm is None:
            fix = "Give --tx-power-dbm, such as 14 in Europe, or a power column in --devices, or --region"
            raise InputError.at("", f"{path}: no uplink says at what power it was sent. {fix}.")
        self._devices[device].note(uplink)
        for reception in uplink.receptions:
            receiver, reading = reception.receiver, reception.reading
            noun = "relay" if receiver.is_relay else "gateway"
            if reading is None:
                self._node(reception)
            elif not receiver.names:
                reasons.append(f"the {noun} that heard it is not named")
            elif reading.is_placeholder or (reading.value or 0) >= min(0, sent_dbm):
                reasons.append(Readings.PLACEHOLDER)
            elif node := self._node(reception):
                # A gateway with several antennas, or two ways to the server, reports one uplink more than once.
                best_db[node] = max(readings.gain_db(reading, sent_dbm), best_db.get(node, -math.inf))
                if receiver.is_relay:
                    self._relayed[node] += 1
            else:
                reasons.append(readings.unknown(receiver.names[0], noun))
        for node, gain_db in best_db.items():
            self._gains.add(device, node, gain_db)
        return len(best_db), reasons

    def _identify(self, receiver: Receiver) -> str | None:
        names = receiver.names
        if not self._gains.adds_nodes:
            return self._nodes.listed(*receiver.key, *names) or self._listed_mesh_relay(receiver)
        if receiver.key:
            key = canonical_id(receiver.key[0])
            names = tuple(name for name in names if self._key_of_name.setdefault(name, key) == key) or receiver.key
        return self._nodes.resolve(*names)

    def _listed_mesh_relay(self, receiver: Receiver) -> str | None:
        """By default, a mesh relay's id is the last four bytes of its EUI."""
        tail = receiver.names[0].lower()
        if not (receiver.is_relay and len(tail) == 8):
            return None
        found = [node for node in self._gains.sites.nodes if canonical_id(node)[8:] == tail]
        return found[0] if len(found) == 1 else None

    def _node(self, reception: Reception) -> str | None:
        sites = self._gains.sites
        if not reception.receiver.names or (node := self._node_of(reception.receiver)) is None:
            return None
        if node not in sites.nodes and reception.receiver.is_relay:
            self._gains.relays.add(node)
        entry = sites.nodes.setdefault(node, {"id": node, "role": "router"})
        self._places.note(node, reception.place)
        if reception.place and sites.geographic is not False and (self._gains.adds_nodes or "position" not in entry):
            entry["position"], sites.geographic = dict(reception.place), True
        return node

    def finish(self) -> None:
        self._places.warn()
        if self._relayed:
            finding = f"{counted(self._relayed.total(), 'reception')} came through a relay"
            say(f"Note: {finding}. Each gain goes to the relay that heard the device: {some([*self._relayed])}.")
        if relays := sorted(self._gains.relays):
            fix = "List them in --nodes with their positions, so that they can reach a base station"
            say(f"Warning: the log gives no position for these relays, which became routers: {some(relays)}. {fix}.")
        for name, device in self._devices.items():
            if device.intervals_s:
                self._gains.found[name]["report_interval_s"] = percentile_of(device.intervals_s, 50)
            if device.payload_bytes is not None and "payload_bytes" in self._gains.sites.own.amounts:
                self._gains.found[name]["payload_bytes"] = device.payload_bytes
        if self._assumed_dbm is not None:
            finding = f"devices are taken to have sent at {self._assumed_dbm:g} dBm, the most that they may"
            say(f"Note: no uplink gives its power, so {finding}. If you know it, give --tx-power-dbm.")
        lower = "A device may have sent below the power given, and its gains are then too low"
        if names := [name for name, device in self._devices.items() if device.adaptive]:
            say(f"Warning: adaptive data rate was on at {counted(len(names), 'device')}: {some(names)}. {lower}.")
        if any(device.adaptive is None for device in self._devices.values()):
            say(f"Note: the log does not say whether adaptive data rate was on. {lower}.")
        if names := [name for name, device in self._devices.items() if device.moved]:
            fix = "Each gets its weak readings from all its places. For each place, give a table with positions"
            say(f"Warning: {counted(len(names), 'device')} moved: {some(names)}. {fix}.")
