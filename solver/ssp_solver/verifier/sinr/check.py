"""Check that every send reaches its mode's SINR, with all other senders as interference."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ssp_documents.allocation import Allocation, Prices, ScheduleEntry, Send
from ssp_solver.arrays import Floats
from ssp_solver.radio.sinr import SinrMesh
from ssp_solver.verifier.findings import Findings, Hop, arrow, differs, exceeds
from ssp_solver.verifier.sinr.bound import entry_bound
from ssp_solver.verifier.sinr.cliques import clique_bound

_SLOT_ERROR = 1e-6
_STEP = 10 ** (1 / 10)


def _is_whole_dbm(power_w: float) -> bool:
    return power_w > 0 and not differs(power_w, 10 ** (round(10 * math.log10(power_w)) / 10))


@dataclass(frozen=True)
class SinrCheck:
    mesh: SinrMesh

    def check_entries(
        self, allocation: Allocation, loaded: Mapping[Hop, int], findings: Findings, sends_hold: bool = False
    ) -> dict[Hop, float]:
        granted_bps, slots = dict.fromkeys(loaded, 0.0), self.mesh.frame_slots
        for i, entry in enumerate(allocation.schedule):
            where, sends = f"schedule[{i}]", entry.sends or []
            if slots and any(
                abs((part * slots + 0.5) % 1 - 0.5) > _SLOT_ERROR * max(1, part * slots)
                for part in (entry.start, entry.share)
            ):
                findings.add("frame_slots", f"{where} does not start and end on the frame's {slots:,} slots.")
            if [(send.sender, send.receiver) for send in sends] != entry.links:
                findings.add("sends", f"{where} needs one of sends for each of its links, in their order.")
                continue
            for node, times in Counter(node for hop in entry.links for node in hop).items():
                if times > 1:
                    findings.add("conflict", f"{where} has {node} in {times} sends, but a node has one radio.")
            sends = [
                send
                for send in sends
                if (send.sender, send.receiver) in loaded and self._is_known(send, where, findings)
            ]
            boost = self.mesh.margin if allocation.margin_spent and i in allocation.margin_spent.entries else 1.0
            if not sends_hold:
                self._check_sends(sends, loaded, boost, where, findings)
            for hop, rate_bps in self.rates_bps(entry).items():
                if hop in loaded:
                    granted_bps[hop] += entry.share * rate_bps
        self._check_edges(allocation, findings)
        return granted_bps

    def _check_edges(self, allocation: Allocation, findings: Findings) -> None:
        """Check the channels' stated edge frequencies, since routers tune to them."""
        used = {send.channel for entry in allocation.schedule for send in entry.sends or ()}
        true = [(one.id, one.low_hz, one.high_hz) for one in self.mesh.channels or () if one.id in used]
        stated = [(one.id, one.low_hz, one.high_hz) for one in allocation.band.channels or ()]
        if sorted(true) != sorted(stated):
            findings.add(
                "channel", "band.channels must list just the channels in use, with the edges that the state gives."
            )

    def _is_known(self, send: Send, where: str, findings: Findings) -> bool:
        if send.mode not in self.mesh.modes.names:
            findings.add("mode", f"{where} has the mode {send.mode}, which is not among mesh.modes.")
        if send.channel not in self.mesh.channel_numbers:
            on = "no channel" if send.channel is None else f"channel {send.channel}, which may not be used"
            findings.add("channel", f"{where} has {arrow((send.sender, send.receiver))} on {on}.")
        return send.mode in self.mesh.modes.names and send.channel in self.mesh.channel_numbers

    def _check_sends(
        self, sends: Sequence[Send], loaded: Mapping[Hop, int], boost: float, where: str, findings: Findings
    ) -> None:
        mesh = self.mesh
        links = np.array([loaded[send.sender, send.receiver] for send in sends], dtype=np.int64)
        channel = np.array([mesh.channel_numbers[send.channel] for send in sends], dtype=np.int64)
        with np.errstate(all="ignore"):
            sinr = boost * mesh.sinr(links, channel, np.array([send.power_w for send in sends]))
            sinr_db = 10 * np.log10(sinr)
        for n, send in enumerate(sends):
            name, mode = arrow((send.sender, send.receiver)), mesh.modes.names.index(send.mode)
            full_w = mesh.power_w[channel[n], mesh.sender[links[n]]]
            if not (full_w and mesh.power_w[channel[n], mesh.receiver[links[n]]]):
                findings.add(
                    "channel", f"{where} has {name} on channel {send.channel}, which both ends must be allowed."
                )
            elif exceeds(send.power_w, full_w) or send.power_w < 0:
                findings.add("send_power", f"{where} has {name} at {send.power_w:g} W, outside 0 to {full_w:g} W.")
            elif exceeds(full_w, send.power_w) and not mesh.power_control:
                findings.add("full_power", f"{where} has {name} at {send.power_w:g} W, but it sends at {full_w:g} W.")
            elif exceeds(full_w, send.power_w) and not _is_whole_dbm(send.power_w):
                findings.add(
                    "whole_db",
                    f"{where} has {name} at {send.power_w:g} W, which is neither a whole number of dBm nor its limit.",
                )
            if mesh.power_control and exceeds(sinr[n] / boost, _STEP * mesh.modes.sinr[mode]):
                findings.loud_sends += 1
            if exceeds(mesh.modes.sinr[mode], sinr[n]):
                needs = f"{send.mode} needs {10 * np.log10(mesh.modes.sinr[mode]):.2f} dB"
                findings.add("sinr", f"{where} gives {name} an SINR of {sinr_db[n]:.2f} dB, but {needs}.")

    def rates_bps(self, entry: ScheduleEntry) -> dict[Hop, float]:
        modes, channels = self.mesh.modes, self.mesh.channel_numbers
        return {
            (send.sender, send.receiver): float(
                modes.bps_per_hz[modes.names.index(send.mode)] * self.mesh.width_hz[channels[send.channel]]
            )
            for send in entry.sends or ()
            if send.mode in modes.names and send.channel in channels
        }

    def set_bound(self, weights: Floats, enough: float, prices: Prices, names: Sequence[str]) -> float:
        column = {name: k for k, name in enumerate(names)}
        regions = [[column[name] for name in region if name in column] for region in prices.regions or ()]
        by_cliques = clique_bound(self.mesh, weights, prices.cliques or (), names)
        return by_cliques if by_cliques <= enough else min(by_cliques, entry_bound(self.mesh, weights, enough, regions))
