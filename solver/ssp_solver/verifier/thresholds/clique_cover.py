"""Bounding the heaviest conflict-free link set where there are too many links to search.

If every sender in one group disturbs every receiver in another, all links from the first to the second conflict. A
set holds at most one link of such a clique, so covering the links with cliques bounds its weight.
"""

import numpy as np

from ssp_solver.arrays import Floats
from ssp_solver.radio.thresholds import ThresholdMesh

FEW_LINKS = 2500
MOST_LINKS = 10_000
"""The most links for an exact search, whose memory grows with their square."""
_PEAKS = 600
_MOST_CLIQUES = 400


def links_that_count(weights: Floats) -> int:
    return int(np.count_nonzero(weights > 1e-9 * weights.max(initial=0)))


def split_off_peaks(mesh: ThresholdMesh, weights: Floats) -> tuple[Floats, float]:
    """Split off the few highest weights for an exact search, and bound what the rest can add to any set."""
    if links_that_count(weights) <= FEW_LINKS:
        return weights, 0.0
    level = float(np.partition(weights, -_PEAKS)[-_PEAKS])
    # Rounded, so that whoever computes the weights a little differently still finds the same cliques.
    steps = np.ceil(1000 * weights / level - 1e-6).clip(0, 1000)
    return np.maximum(weights - level, 0), (_cover_bound(mesh, steps) + 1e-6 * len(mesh.is_sink)) * level / 1000


def _cover_bound(mesh: ThresholdMesh, weights: Floats) -> float:
    """Cover the links greedily with cliques, each grown from the heaviest link left, and add up their weights."""
    left, disturbs = np.zeros(mesh.disturbs.shape, dtype=np.int32), mesh.disturbs
    left[mesh.sender, mesh.receiver] = weights
    total, lowest = 0.0, float(left.max(axis=1).sum())
    for _ in range(_MOST_CLIQUES):
        i, j = np.unravel_index(left.argmax(), left.shape)
        if not left[i, j]:
            break
        total += float(left[i, j])
        if disturbs[i, j]:
            senders, receivers = np.flatnonzero(disturbs[:, j]), np.flatnonzero(disturbs[i])
            unlike = (disturbs[senders] != disturbs[i]).sum(axis=1) - (senders == i)
            senders = senders[np.argsort(unlike, kind="stable")]
            within = np.ix_(senders, receivers)
            shared = np.logical_and.accumulate(disturbs[within], axis=0)
            last = int((np.cumsum(left[within], axis=0) * shared).sum(axis=1).argmax())
            left[np.ix_(senders[: last + 1], receivers[shared[last]])] = 0
        else:
            left[i] = 0
        # A sender's links are a clique too, which is a way to finish at any point.
        lowest = min(lowest, total + float(left.max(axis=1).sum()))
    return lowest
