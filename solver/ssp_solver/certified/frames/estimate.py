"""Estimate the devices served and the objective for other frame lengths, without solving for them.

A longer frame has more room for wide blocks, but a device must send faster in its slot to keep its mean rate.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ssp_solver.access.packing import most_blocks
from ssp_solver.access.radios import radios_of
from ssp_solver.arrays import Floats, Ints
from ssp_solver.certified.prices.subproblem import Uplinks
from ssp_solver.radio.network import Network
from ssp_solver.results.reasons import servable_alone, strongest_connected

_SAMPLE = 120
_REFINEMENTS = 3
_PRICE_STEPS = np.append(0, np.geomspace(1e-7, 1, 80))


class Frames:
    """Estimates by frame length, for a network in which some device can be served."""

    def __init__(self, network: Network) -> None:
        self._longest, self._own = network.access.max_slots, network.slots
        fastest = replace(network, slots=1)
        self._network = fastest.only(np.flatnonzero(servable_alone(fastest)))
        self._everyone = np.arange(len(self._network.device_ids))
        self._best_node = strongest_connected(self._network, self._everyone)
        self._fitting: dict[int, tuple[int, int]] = {}

    @cached_property
    def lengths(self) -> list[int]:
        """The lengths to consider: powers of 2, refined near those where the most devices fit."""
        network = self._network
        reach_bps = radios_of(network).reach_bps(self._everyone, self._best_node)
        # These are the longest frames that still reach the weakest devices.
        weakest = np.unique(np.minimum(reach_bps / network.least_rate_bps, self._longest).astype(np.int64))[:3]
        doubling = (2**power for power in range(self._longest.bit_length()))
        lengths = sorted({*doubling, *weakest.tolist(), self._own, self._longest})
        for _ in range(_REFINEMENTS):
            most = max(map(self.most_served, lengths))
            top = [i for i, slots in enumerate(lengths) if self.most_served(slots) == most]
            edges = [(top[-1], top[-1] + 1)] + [(top[0] - 1, top[0])] * (len(top) == 1)
            between = {math.isqrt(lengths[i] * lengths[j]) for i, j in edges if i >= 0 and j < len(lengths)}
            lengths = sorted({*lengths, *between})
        return lengths

    def most_served(self, slots: int) -> tuple[int, int]:
        """Bound the number of required devices, and of all devices, that this frame can serve."""
        if slots not in self._fitting:
            self._fitting[slots] = self._fit(slots, self._best_node)
        return self._fitting[slots]

    def most_served_directly(self, slots: int) -> tuple[int, int]:
        """Compute `most_served` for base stations alone."""
        sinks = np.flatnonzero(self._network.mesh.is_sink)
        return self._fit(slots, sinks[self._network.gain[:, sinks].argmax(axis=1)])

    def _fit(self, slots: int, node: Ints) -> tuple[int, int]:
        network = replace(self._network, slots=slots)
        count, width = radios_of(network).narrowest(self._everyone, node).count, network.access.subchannels
        return most_blocks(count[network.required], slots, width), most_blocks(count, slots, width)

    @cached_property
    def _sample(self) -> tuple[Network, Uplinks]:
        """An evenly spaced sample of the devices, from the weakest to the strongest."""
        by_gain = np.argsort(self._network.gain[self._everyone, self._best_node], kind="stable")
        size = min(_SAMPLE, len(by_gain))
        sample = self._network.only(by_gain[((np.arange(size) + 0.5) * len(by_gain) / size).astype(np.int64)])
        return sample, Uplinks(sample)

    def value(self, slots: int, served: int, backhaul: Floats, mesh_earns: float) -> float:
        """Estimate the best objective for `served` devices, from the Lagrangian bound of a sample.

        `mesh_earns` is what the heaviest schedule entry earns at these backhaul prices.
        """
        sample, uplinks = self._sample
        sample, width = replace(sample, slots=slots), sample.access.subchannels
        counts = np.unique(np.append(np.geomspace(1, width, 12).round(), np.arange(1, min(width, 6) + 1))).astype(int)
        pairs = uplinks.frontier(backhaul)
        device, node = (np.repeat(ends[pairs], len(counts)) for ends in (uplinks.device, uplinks.node))
        offers = radios_of(sample).respond(device, node, np.tile(counts, len(pairs)), backhaul)[1]
        gross = np.full((len(sample.device_ids), len(counts)), -np.inf)
        np.maximum.at(gross, uplinks.device[pairs], offers.reshape(len(pairs), -1))
        kept = max(1, round(len(gross) * served / len(self._everyone)))
        if not len(gross := gross[np.isfinite(gross[:, -1])]):
            return -math.inf
        price = _PRICE_STEPS * np.ptp(gross[np.isfinite(gross)])
        profit = np.sort((gross - price[:, None, None] * counts).max(axis=2), axis=1)[:, -kept:]
        return float((served * profit.mean(axis=1) + price * sample.cells).min()) + mesh_earns

    def gains(self, slots: int, served: int, backhaul: Floats, mesh_earns: float) -> dict[int, float]:
        """Estimate the objective's gain over a frame of `slots`, for each length that could serve as many."""
        shares = (1.0, 0.3, 0.0) if mesh_earns > 0 else (0.0,)
        value = {
            length: min(self.value(length, served, share * backhaul, share * mesh_earns) for share in shares)
            for length in self.lengths
            if length == slots or self.most_served(length)[1] >= served
        }
        return {length: found - value[slots] for length, found in value.items() if np.isfinite(value[slots])}
