"""Find heavy conflict-free link sets by tabu search. They serve as the critical MISs, and prove no bound."""

from collections.abc import Sequence

import numpy as np

from ssp_solver.arrays import Bools, Floats, Ints, bit_rows, rank_within
from ssp_solver.radio.mesh import SendSet
from ssp_solver.radio.thresholds import ThresholdMesh

_SEARCHES = 24
FEW_LINKS = 2500


def heavy_sets(
    mesh: ThresholdMesh, weights: Floats, starts: Sequence[SendSet], rng: np.random.Generator
) -> list[SendSet]:
    """Improve some of `starts`, and build more from nothing, by tabu searches that run side by side. Heaviest first."""
    links = _worth_searching(mesh, weights)
    if not len(links):
        return []
    members = np.zeros((_SEARCHES, len(weights)), dtype=bool)
    for row, start in zip(members[2:], starts, strict=False):
        row[list(start)] = True
    longest = max(map(len, starts), default=len(mesh.is_sink) // 3)
    scaled = (weights[links] / weights[links].max()).astype(np.float32)
    found = _tabu_search(mesh.conflicts(links), scaled, members[:, links], 6 + 2 * longest, rng)
    return sorted(dict.fromkeys(tuple(links[row].tolist()) for row in found), key=lambda s: -mesh.weight_of(s, weights))


def _worth_searching(mesh: ThresholdMesh, weights: Floats) -> Ints:
    links = np.flatnonzero(weights > 1e-9 * weights.max(initial=0))
    if len(links) <= FEW_LINKS:
        return links
    # The heaviest links may all lie in one corner, so each sender gets its turn.
    return np.sort(links[np.lexsort((-weights[links], rank_within(mesh.sender[links], -weights[links])))[:FEW_LINKS]])


def _tabu_search(conflicts: Bools, weights: Floats, members: Bools, steps: int, rng: np.random.Generator) -> Bools:
    """At each step, add the link with the best net gain and evict its rivals, which are tabu for a few steps."""
    searches = np.arange(len(members))
    clash = conflicts.astype(np.float32)
    gain = weights - (members * weights) @ clash
    barred_until = np.where(members, steps, 0)
    total = members @ weights
    best, best_total = members.copy(), total.copy()
    # Each search perturbs the weights a little, so that they end in different sets.
    taste = weights * rng.uniform(-0.05, 0.05, members.shape).astype(np.float32)
    for step in range(steps):
        appeal = np.where(barred_until > step, -np.inf, gain + taste)
        entering = appeal.argmax(axis=1)
        search, leaving = np.nonzero(members & conflicts[entering])
        members[search, leaving] = False
        members[searches, entering] = True
        barred_until[search, leaving] = step + rng.integers(3, 12, len(search))
        barred_until[searches, entering] = steps
        total += gain[searches, entering]
        relief = np.zeros((len(members), len(search)), dtype=np.float32)
        relief[search, np.arange(len(search))] = weights[leaving]
        gain += relief @ clash[leaving] - weights[entering, None] * clash[entering]
        better = total > best_total
        best[better], best_total[better] = members[better], total[better]
    return best


def filled(mesh: ThresholdMesh, link_sets: Sequence[SendSet], spare: Sequence[int]) -> list[SendSet]:
    """Add to each set whichever `spare` links still fit, in their order."""
    if not link_sets:
        return []
    links = np.array(list(dict.fromkeys([*spare, *(link for links in link_sets for link in links)])), dtype=np.int64)
    place = {link: i for i, link in enumerate(links.tolist())}
    rivals = bit_rows(mesh.conflicts(links))
    result = []
    for link_set in link_sets:
        members, free = list(link_set), (1 << len(spare)) - 1
        for link in link_set:
            free &= ~rivals[place[link]]
        while free:
            first = (free & -free).bit_length() - 1
            members.append(spare[first])
            free &= ~rivals[first]
        result.append(tuple(sorted(members)))
    return result
