"""The physical model of interference: it adds up, and each mode needs a minimum SINR.

On a channel of width W, a send from i to j holds when

    P_i·s_ij / margin  ≥  snr(mode) · (N0·W + Σ P_k·g_kj over the channel's other senders)

and it then carries the mode's bit/s/Hz times W. A single band is one channel that every node may use.
The signal's gain s differs from g only where it is predicted: g is the median, and s the level that is relied on.
"""

from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ssp_documents.allocation import Send, UsedChannel
from ssp_documents.band import Channel
from ssp_documents.mesh import Mesh, MeshMode
from ssp_documents.radios import watts
from ssp_documents.state import Node
from ssp_solver.arrays import Bools, Floats, Ints
from ssp_solver.radio.links import fastest_links
from ssp_solver.radio.mesh import MeshGraph, SendSet
from ssp_solver.radio.propagation import MEDIAN, interference_and_signal_gains

NO_MODE = -1


@dataclass(frozen=True)
class Modes:
    """The mesh's modes, in rising order of the SINR that they need."""

    names: list[str]
    sinr: Floats
    bps_per_hz: Floats

    @classmethod
    def of(cls, modes: Sequence[MeshMode]) -> Self:
        modes = sorted(modes, key=lambda mode: (mode.snr_db, -mode.bps_per_hz))
        sinr = 10 ** (np.array([mode.snr_db for mode in modes]) / 10)
        return cls([mode.name for mode in modes], sinr, np.array([mode.bps_per_hz for mode in modes]))

    @cached_property
    def _fastest_of_first(self) -> Ints:
        return np.array([NO_MODE, *(self.bps_per_hz[: m + 1].argmax() for m in range(len(self.names)))])

    def fastest(self, sinr: Floats) -> Ints:
        """Pick the fastest mode at each SINR, or `NO_MODE`."""
        return self._fastest_of_first[np.searchsorted(self.sinr, sinr, side="right")]

    def best_bps_per_hz(self, sinr: Floats) -> Floats:
        return np.append(self.bps_per_hz, 0)[self.fastest(sinr)]


@dataclass(frozen=True)
class SinrMesh(MeshGraph):
    """A mesh with summed interference. A link's settings are numbered mode + channel·modes."""

    modes: Modes
    gain: Floats
    """Shape (sender, receiver). For interference."""
    signal_gain: Floats
    margin: float
    width_hz: Floats
    noise_w: Floats
    """Each channel's noise power."""
    power_w: Floats
    """Shape (channels, nodes); 0 where a node may not use a channel, even to receive."""
    channels: list[Channel] | None
    """None for a single band."""
    power_control: bool = False
    """Whether sends are lowered from `power_w` once the schedule is chosen."""

    @classmethod
    def build(
        cls,
        nodes: Sequence[Node],
        mesh: Mesh,
        band: float | list[Channel],
        reliability: float = MEDIAN,
        expired: Container[str] = (),
    ) -> Self:
        """`band` is a width in Hz, or the channels that can be used. The `expired` nodes may use none of it."""
        is_sink = np.array([node.role == "base_station" for node in nodes], dtype=bool)
        if isinstance(band, list):
            channels, widths_hz = band, np.array([channel.high_hz - channel.low_hz for channel in band])
            limits_w = np.array([[_limit_w(channel, node.id) for node in nodes] for channel in band])
        else:
            channels, widths_hz = None, np.array([band] if band > 1e-9 else [])
            limits_w = np.full((len(widths_hz), len(nodes)), np.inf)
        power_w = np.minimum(limits_w.reshape(len(widths_hz), len(nodes)), mesh.tx_power_w)
        power_w *= [node.id not in expired for node in nodes]
        modes, margin = Modes.of(mesh.mode_list), 10 ** (mesh.fade_margin_db / 10)
        gain, signal_gain = interference_and_signal_gains(nodes, mesh, reliability)
        noise_w = mesh.noise_w_per_hz * widths_hz
        found = fastest_links(signal_gain, is_sink, power_w, widths_hz, noise_w, margin, modes.best_bps_per_hz)
        links = (is_sink, *found, mesh.frame_slots)
        return cls(*links, modes, gain, signal_gain, margin, widths_hz, noise_w, power_w, channels, mesh.power_control)

    @property
    def greedy_routings(self) -> Iterator[dict[int, list[int]]]:
        yield self.quickest_paths
        yield self._paths_of_short_hops
        if self.frame_slots:
            yield self._paths_of_fewest_hops

    @cached_property
    def _paths_of_fewest_hops(self) -> dict[int, list[int]]:
        """The paths with the fewest hops, since each hop takes a whole slot. Ties go to the quickest."""
        slowness = self.capacity_bps.min(initial=np.inf) / self.capacity_bps
        return self.cheapest_paths(1 + slowness / len(self.is_sink))

    @cached_property
    def _paths_of_short_hops(self) -> dict[int, list[int]]:
        """Paths over strong links, which tolerate interference and so can share a slot."""
        return self.cheapest_paths(1 / self.signal_gain[self.sender, self.receiver])

    def settings_of(self, sends: Sequence[int] | Ints) -> tuple[Ints, Ints]:
        """Decode each send's channel and mode."""
        return np.divmod(np.asarray(sends, dtype=np.int64) // max(len(self.sender), 1), len(self.modes.names))

    def speeds(self, sends: Sequence[int] | Ints) -> Floats:
        channel, mode = self.settings_of(sends)
        return self.width_hz[channel] * self.modes.bps_per_hz[mode] / self.capacity_bps[self.links_of(sends)]

    def snr(self, links: Ints, channel: Ints) -> Floats:
        """Compute each link's SNR after the fade margin, with no other sender."""
        i, j = self.sender[links], self.receiver[links]
        received_w = self.power_w[channel, i] * self.signal_gain[i, j] * (self.power_w[channel, j] > 0)
        return received_w / self.margin / self.noise_w[channel]

    def sinr(self, links: Ints, channel: Ints, power_w: Floats | None = None) -> Floats:
        """Compute each link's SINR after the fade margin when all send at once, at `power_w` or else at full power."""
        i, j = self.sender[links], self.receiver[links]
        sent_w = self.power_w[channel, i] if power_w is None else power_w
        heard_w = sent_w[:, None] * self.gain[np.ix_(i, j)]
        disturbs = (channel[:, None] == channel) & ~np.eye(len(links), dtype=bool)
        wanted_w = sent_w * self.signal_gain[i, j] * (self.power_w[channel, j] > 0) / self.margin
        return np.asarray(wanted_w / (self.noise_w[channel] + (heard_w * disturbs).sum(axis=0)))

    def keeps_paths_without(self, channel: str) -> bool:
        is_lost = np.array([name == channel for name in self.channel_numbers], dtype=bool)
        return bool(self._channels_of_first_hops[~is_lost].any(axis=0).all())

    @cached_property
    def _channels_of_first_hops(self) -> Bools:
        """Shape (channels, first hops): whether the link reaches a mode there."""
        links = np.array(self.first_hops, dtype=np.int64)
        return np.asarray(self.snr(links, np.arange(len(self.width_hz))[:, None]) >= self.modes.sinr[0])

    def holds(self, sends: Sequence[int], boost: float = 1.0) -> bool:
        channel, mode = self.settings_of(sends)
        return bool((boost * self.sinr(self.links_of(sends), channel) >= (1 - 1e-9) * self.modes.sinr[mode]).all())

    def spends_margin(self, sends: SendSet) -> bool:
        return not self.holds(sends)

    def at_best_modes(self, links: Ints, channel: Ints) -> SendSet:
        """Give these node-disjoint links their fastest modes. While any has none, drop the one with the lowest SINR."""
        while ((mode := self.modes.fastest(sinr := self.sinr(links, channel))) == NO_MODE).any():
            links, channel = np.delete(links, sinr.argmin()), np.delete(channel, sinr.argmin())
        return tuple(sorted((links + len(self.sender) * (mode + channel * len(self.modes.names))).tolist()))

    @cached_property
    def channel_numbers(self) -> dict[str | None, int]:
        """Each channel's index, by id. An undivided band has the id None."""
        names = [None] * len(self.width_hz) if self.channels is None else [channel.id for channel in self.channels]
        return {name: number for number, name in enumerate(names)}

    def channels_used(self, send_sets: Iterable[SendSet]) -> list[UsedChannel] | None:
        if self.channels is None:
            return None
        used = np.unique(self.settings_of([send for sends in send_sets for send in sends])[0])
        return [
            UsedChannel(id=one.id, low_hz=one.low_hz, high_hz=one.high_hz) for one in (self.channels[c] for c in used)
        ]

    def described(self, sends: SendSet, names: Sequence[str]) -> list[Send]:
        links, (channel, mode) = self.links_of(sends), self.settings_of(sends)
        ids = list(self.channel_numbers)
        return [
            Send(
                sender=names[i], receiver=names[j], mode=self.modes.names[m], power_w=self.power_w[c, i], channel=ids[c]
            )
            for i, j, c, m in zip(self.sender[links], self.receiver[links], channel, mode, strict=True)
        ]


def _limit_w(channel: Channel, node: str) -> float:
    if not channel.allows(node):
        return 0.0
    return np.inf if channel.max_power_dbm is None else watts(channel.max_power_dbm[node])
