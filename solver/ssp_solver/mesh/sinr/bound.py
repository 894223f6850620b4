"""Bound the weight of any send set by the lower of two relaxations.

- Without interference, a set is a matching of the links.
- Each channel by itself is searched exactly. Where that is too much, the senders are split into regions that are
  searched one by one, as if they did not disturb each other.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ssp_solver.arrays import Floats, Ints
from ssp_solver.backends.libraries import nx, optimize
from ssp_solver.mesh.protocol import SetBound
from ssp_solver.mesh.sinr.russian_doll import Allowance, RussianDoll, TooLargeError
from ssp_solver.mesh.sinr.staircase import Staircase
from ssp_solver.radio.mesh import SendSet
from ssp_solver.radio.sinr import SinrMesh

_MOST_SENDS = 2e8
"""The most sends to evaluate for one bound. That takes about two seconds."""
_LARGEST_REGION, _QUICK_REGION = 64, 30
_MOST_NODES_TO_MATCH = 60
_DUST = 1e-9


def heaviest_set(mesh: SinrMesh, weights: Floats, known: SendSet, slack: float, time_limit_s: float) -> SetBound:
    """Bound the heaviest set. `known` is the heaviest that a quicker search has found."""
    if not weights.any():
        return SetBound(known, 0.0)
    deadline, matched = time.monotonic() + time_limit_s, _matching_bound(mesh, weights)
    if matched <= mesh.weight_of(known, weights) + slack:
        return SetBound(known, matched)
    senders = np.unique(mesh.sender[weights > _DUST * weights.max()])
    for regions in _partitions(mesh, senders):
        if time.monotonic() > deadline:
            break
        if searched := _heaviest_by_region(mesh, weights, regions, deadline - time.monotonic()):
            bound, found = searched
            best = max([known, *found], key=lambda sends: mesh.weight_of(sends, weights))
            why = _why_loose(mesh, len(senders), len(regions))
            return SetBound(best, bound, why, regions) if bound < matched else SetBound(best, matched, why)
    return SetBound(known, matched, "There was no time to search the sets of sends, and the proof ignores interference")


def _heaviest_by_region(
    mesh: SinrMesh, weights: Floats, regions: list[Ints], time_limit_s: float
) -> tuple[float, list[SendSet]] | None:
    """Add up the regions' heaviest sets on each channel, and list them. None if the search is too long."""
    # Links that are too light to search are added to the bound, ignoring conflicts.
    dust, allowance = _DUST * float(weights.max()), Allowance(_MOST_SENDS, time.monotonic() + time_limit_s)
    try:
        bound, found = _search(mesh, weights * (weights > dust), regions, allowance)
    except TooLargeError:
        return None
    return bound + len(mesh.is_sink) * dust, found


def around_base_stations(mesh: SinrMesh) -> list[Ints]:
    """Group the senders by the base station that hears them best, and split the groups until a search is quick.

    Traffic crowds towards base stations, so the borders then run where interference matters least.
    """
    senders = np.unique(mesh.sender)
    home = mesh.gain[np.ix_(senders, np.flatnonzero(mesh.is_sink))].argmax(axis=1)
    groups = (senders[home == sink] for sink in np.unique(home))
    return [region for group in groups for region in _split(mesh, group, math.ceil(len(group) / _QUICK_REGION))]


@dataclass(frozen=True)
class QuickRegions:
    """`Regions` of a mesh with one channel."""

    mesh: SinrMesh
    senders: list[Ints]

    def part(self, sends: SendSet, region: int) -> SendSet:
        links = self.mesh.links_of(sends)
        own = links[np.isin(self.mesh.sender[links], self.senders[region])]
        return self.mesh.at_best_modes(own, np.zeros_like(own)) if len(own) else ()

    def heaviest_sets(self, weights: Floats, time_limit_s: float) -> tuple[float, list[SendSet]] | None:
        return _heaviest_by_region(self.mesh, weights, self.senders, time_limit_s)


def _why_loose(mesh: SinrMesh, senders: int, regions: int) -> str | None:
    if regions > 1:
        return (
            f"{senders:,} senders are too many to search together under summed interference. "
            f"The proof takes them as {regions:,} regions that do not disturb each other"
        )
    if len(mesh.width_hz) > 1:
        return "The proof searches each channel by itself, as if a node could use several at once"
    return "With modes below 0 dB, the proof lets senders share a receiver" if mesh.modes.sinr[0] <= 1 else None


def _matching_bound(mesh: SinrMesh, weights: Floats) -> float:
    pairs = np.zeros(mesh.gain.shape)
    pairs[mesh.sender, mesh.receiver] = weights
    pairs = np.maximum(pairs, pairs.T)
    if len(pairs) > _MOST_NODES_TO_MATCH:
        # A matching is an assignment that counts each of its pairs twice.
        return float(pairs[optimize.linear_sum_assignment(pairs, maximize=True)].sum() / 2)
    return float(sum(pairs[ends] for ends in nx.max_weight_matching(nx.from_numpy_array(pairs))))


def _search(mesh: SinrMesh, weights: Floats, regions: list[Ints], allowance: Allowance) -> tuple[float, list[SendSet]]:
    rate, total, found = Staircase(mesh.modes, never_too_low=True), 0.0, []
    for region in regions:
        own = np.flatnonzero((weights > 0) & np.isin(mesh.sender, region))
        for channel, width_hz in enumerate(mesh.width_hz):
            links = own[mesh.snr(own, np.full(len(own), channel)) >= mesh.modes.sinr[0]]
            if len(links):
                worth = weights[links] * width_hz / mesh.capacity_bps[links]
                bound, links = RussianDoll(mesh, rate, channel, links, worth).solve(allowance)
                links = links[np.unique(mesh.receiver[links], return_index=True)[1]]
                links = links[~np.isin(mesh.receiver[links], mesh.sender[links])]
                total += bound
                found.append(mesh.at_best_modes(links, np.full(len(links), channel)))
    return total, found


def _partitions(mesh: SinrMesh, senders: Ints) -> Iterator[list[Ints]]:
    """Yield the senders as one region, and then split into ever smaller regions."""
    yield [senders]
    parts = max(2, math.ceil(len(senders) / _LARGEST_REGION))
    while parts <= len(senders):
        yield _split(mesh, senders, parts)
        parts = math.ceil(1.4 * parts)


def _split(mesh: SinrMesh, senders: Ints, parts: int) -> list[Ints]:
    """Bisect the senders recursively along their principal axis. It comes from gains, as positions are optional."""
    if parts == 1:
        return [senders]
    gain = mesh.gain[senders]
    remoteness = np.maximum(gain, 1e-3 * gain[gain > 0].min(initial=1)) ** -0.25
    remoteness[np.arange(len(senders)), senders] = 0
    remoteness -= remoteness.mean(axis=0)
    along = np.linalg.eigh(remoteness @ remoteness.T)[1][:, -1]
    first, second = np.split(senders[np.argsort(along, kind="stable")], [len(senders) * (parts // 2) // parts])
    return [*_split(mesh, first, parts // 2), *_split(mesh, second, parts - parts // 2)]
