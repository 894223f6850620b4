"""Find and bound the heaviest conflict-free link set, by MIP."""

import time
from collections.abc import Iterator

import numpy as np
from ortools.linear_solver import linear_solver_pb2

from ssp_solver.arrays import Floats, bit_rows, members
from ssp_solver.backends.mip import add_variable, solve_mip
from ssp_solver.radio.mesh import SendSet
from ssp_solver.radio.thresholds import ThresholdMesh

# Links lighter than this share of the heaviest are added to the bound, ignoring conflicts.
_DUST = 1e-9
_MOST_LINKS = 4000
"""The search's memory grows with the square of the number of links."""


def has_too_many_links(weights: Floats) -> bool:
    return bool(np.count_nonzero(weights > _DUST * weights.max(initial=0)) > _MOST_LINKS)


def heaviest_set(mesh: ThresholdMesh, weights: Floats, slack: float, time_limit_s: float) -> tuple[SendSet, float]:
    """Return a heavy set and an upper bound. They differ by at most `slack`, unless time or size stops the search."""
    heaviest, deadline = float(weights.max(initial=0)), time.monotonic() + time_limit_s
    if heaviest == 0 or time_limit_s <= 0 or has_too_many_links(weights):
        return (), _one_link_a_sender(mesh, weights)
    is_dust = weights <= _DUST * heaviest
    links = np.flatnonzero(~is_dust)
    links = links[np.argsort(-weights[links], kind="stable")]
    links = links[_undominated(bit_rows(mesh.conflicts(links)), deadline)]
    model = linear_solver_pb2.MPModelProto(maximize=True)
    for weight in (weights[links] / heaviest).tolist():
        add_variable(model, 1, whole=True, worth=weight)
    for clique in _covering_cliques(bit_rows(mesh.conflicts(links))):
        if time.monotonic() > deadline:
            return (), _one_link_a_sender(mesh, weights)
        model.constraint.add(upper_bound=1, var_index=clique, coefficient=[1] * len(clique))
    levels, bound = solve_mip(model, slack / heaviest, deadline - time.monotonic())
    chosen = () if levels is None else tuple(sorted(links[levels > 0.5].tolist()))
    bound = min(bound * heaviest, _one_link_a_sender(mesh, weights))
    return chosen, max(bound, mesh.weight_of(chosen, weights)) + _one_link_a_sender(mesh, weights * is_dust)


def _one_link_a_sender(mesh: ThresholdMesh, weights: Floats) -> float:
    best = np.zeros(len(mesh.is_sink))
    np.maximum.at(best, mesh.sender, weights)
    return float(best.sum())


def _undominated(rivals: list[int], deadline: float) -> list[int]:
    """Drop each link that a heavier rival with no further conflicts can replace. Links come heaviest first."""
    alive, before = (1 << len(rivals)) - 1, 0
    while alive != before:
        before = alive
        for link in members(alive):
            if time.monotonic() > deadline:
                break
            outside = alive & ~rivals[link]
            if any(not rivals[other] & outside for other in members(rivals[link] & alive & ((1 << link) - 1))):
                alive ^= 1 << link
    return list(members(alive))


def _covering_cliques(rivals: list[int]) -> Iterator[list[int]]:
    """Yield maximal cliques that together cover every conflict, each grown from the heaviest links."""
    uncovered = [row ^ (1 << link) for link, row in enumerate(rivals)]
    for link in range(len(rivals)):
        while uncovered[link]:
            clique, mask, common = [link], 1 << link, rivals[link] ^ (1 << link)
            while common:
                member = next(members(common & uncovered[link] or common))
                clique.append(member)
                mask |= 1 << member
                common &= rivals[member] ^ (1 << member)
            for member in clique:
                uncovered[member] &= ~mask
            yield clique
