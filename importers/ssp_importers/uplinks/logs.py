"""From uplinks to gains, nodes and report intervals. Only tallies are kept, so a log may be of any length."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from ssp_documents.errors import InputError
from ssp_documents.messages import shown
from ssp_documents.units import counted, some
from ssp_importers.gains import LEAST_RSSI_DBM, Gains, Place, apart, percentile_of
from ssp_importers.identities import Identities
from ssp_importers.notes import BadRows, say
from ssp_importers.uplinks.events import read_events
from ssp_importers.uplinks.servers import Reception, Uplink, uplinks_in


def signal_dbm(rssi_dbm: float, snr_db: float | None) -> float:
    """The signal's power. RSSI includes the noise, so at a negative SNR the noise's share is removed."""
    if snr_db is None or not -50 < snr_db < 0:
        return rssi_dbm
    return round(rssi_dbm + snr_db - 10 * math.log10(1 + 10 ** (snr_db / 10)), 2)


@dataclass
class _Device:
    last: Uplink | None = None
    intervals_s: Counter[float] = field(default_factory=Counter)
    adaptive: bool | None = False
    first_place: Place = ()
    moved: bool = False

    def note(self, uplink: Uplink) -> None:
        self.adaptive = self.adaptive or uplink.adaptive
        self.first_place = self.first_place or uplink.place
        self.moved = self.moved or (bool(uplink.place) and apart((self.first_place, uplink.place)))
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


class Logs:
    """Collects gains from uplink logs. Without a list of nodes, each gateway becomes a node."""

    def __init__(self, gains: Gains) -> None:
        self._gains, self._supply_nodes = gains, gains.supply_nodes
        nodes = Identities(gains.sites.nodes)
        self._node_of = cache(nodes.adopt if self._supply_nodes else nodes.listed)
        # A label is not unique, so it only serves to find a listed device.
        self._device_of = cache(lambda *names: gains.devices.listed(*names) or gains.devices.adopt(names[0]))
        self._devices = defaultdict[str, _Device](_Device)
        self._left_out, self._corrected, self._unknown_gateways = Counter[str](), 0, Counter[str]()

    def read(self, path: Path) -> None:
        bad, events, others, servers = BadRows(str(path)), 0, 0, Counter[str]()
        for number, event in read_events(path):
            events += 1
            uplinks = list(uplinks_in(event))
            if event is None or not all(uplink.device for uplink in uplinks):
                fault = "is cut short, or is not JSON" if event is None else "names no device"
                bad.add(InputError.at("", f"{path}, event {number} {fault}. Export the log of uplink events again."))
                continue
            others += not uplinks
            for uplink in uplinks:
                servers[uplink.server] += 1
                self._take(path, uplink)
        bad.settle(events)
        if not servers:
            raise InputError.at("", f"{path} has no uplink of ChirpStack or The Things Stack. Export those events.")
        found = " and ".join(f"{counted(count, 'uplink')} of {server}" for server, count in servers.items())
        say(f"{path}: {found}." + (f" Not used: {counted(others, 'other event')}." if others else ""))
        if self._unknown_gateways:
            whom = some([shown(name) for name in self._unknown_gateways])
            self._left_out[f"the gateway is not among the nodes: {whom}"] = self._unknown_gateways.total()
        for reason, count in self._left_out.items():
            say(f"{path}: left out {counted(count, 'reception')}: {reason}.")
        if self._corrected:
            say(f"{path}: corrected the RSSI of {counted(self._corrected, 'reception')} below the noise by the SNR.")
        self._left_out, self._corrected, self._unknown_gateways = Counter(), 0, Counter()

    def _take(self, path: Path, uplink: Uplink) -> None:
        device, best_dbm = self._device_of(*uplink.device), dict[str, float]()
        if (sent_dbm := self._gains.sent_dbm(device)) is None:
            fix = "Give --tx-power-dbm, such as 14 in Europe, or a power column in --devices"
            raise InputError.at("", f"{path}: no uplink says at what power it was sent. {fix}.")
        self._devices[device].note(uplink)
        for reception in uplink.receptions:
            rssi_dbm = reception.rssi_dbm
            if not reception.gateway:
                self._left_out["the gateway is not named"] += 1
            elif rssi_dbm is None or not LEAST_RSSI_DBM < rssi_dbm < min(0, sent_dbm):
                self._left_out["the RSSI is missing, or a placeholder such as 0"] += 1
            elif node := self._node(reception):
                level_dbm = signal_dbm(rssi_dbm, reception.snr_db)
                self._corrected += level_dbm != rssi_dbm
                # A gateway with several antennas, or two ways to the server, reports one uplink more than once.
                best_dbm[node] = max(level_dbm, best_dbm.get(node, -math.inf))
        for node, level_dbm in best_dbm.items():
            self._gains.add(device, node, level_dbm - sent_dbm)

    def _node(self, reception: Reception) -> str | None:
        node, sites = self._node_of(*reception.gateway), self._gains.sites
        if node is None:
            self._unknown_gateways[reception.gateway[0]] += 1
            return None
        entry = sites.nodes.setdefault(node, {"id": node, "role": "router"})
        if reception.place and sites.geographic is not False and (self._supply_nodes or "position" not in entry):
            entry["position"], sites.geographic = dict(reception.place), True
        return node

    def finish(self) -> None:
        for name, device in self._devices.items():
            if device.intervals_s:
                self._gains.found[name]["report_interval_s"] = percentile_of(device.intervals_s, 50)
        lower = "A device may have sent below the power given, and its gains are then too low"
        if names := [name for name, device in self._devices.items() if device.adaptive]:
            say(f"Warning: adaptive data rate was on at {counted(len(names), 'device')}: {some(names)}. {lower}.")
        if any(device.adaptive is None for device in self._devices.values()):
            say(f"Note: the log does not say whether adaptive data rate was on. {lower}.")
        if names := [name for name, device in self._devices.items() if device.moved]:
            fix = "Each gets its weak readings from all its places. For each place, give a table with positions"
            say(f"Warning: {counted(len(names), 'device')} moved: {some(names)}. {fix}.")
