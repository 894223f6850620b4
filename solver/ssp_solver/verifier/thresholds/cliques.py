"""Rebuild and check the cliques that an allocation offers as its proof."""

from collections.abc import Sequence

import numpy as np

from ssp_documents.allocation import Clique
from ssp_solver.arrays import Bools, Floats
from ssp_solver.radio.thresholds import ThresholdMesh


def pay_for(mesh: ThresholdMesh, cliques: Sequence[Clique], names: Sequence[str]) -> tuple[float, Floats]:
    """Return the total price of the valid cliques, and for each link the price of those that contain it."""
    column, total, paid = {name: k for k, name in enumerate(names)}, 0.0, np.zeros(len(mesh.sender))
    ranking = mesh.nearest_first if any(clique.around for clique in cliques) else None
    places = mesh.sender * len(names) + mesh.receiver
    for clique in cliques:
        member = np.zeros(mesh.disturbs.shape, dtype=bool)
        if ranking is not None and clique.around in column:
            nearest = ranking[centre := column[clique.around]]
            order = np.ix_(*[nearest[np.logical_and.accumulate(mesh.disturbs[nearest, centre])]] * 2)
            disturbs = (mesh.disturbs | mesh.is_sink[:, None])[order]
            member[order] = np.logical_and.accumulate(np.logical_and.accumulate(disturbs, axis=0), axis=1)
        else:
            for sender, receivers in (clique.links or {}).items():
                if sender in column:
                    member[column[sender], [column[name] for name in receivers if name in column]] = True
            if not _all_conflict(mesh, member):
                continue
        if clique.price >= 0:
            total += clique.price
            paid += clique.price * member.take(places)
    return total, paid


def _all_conflict(mesh: ThresholdMesh, member: Bools) -> bool:
    """Check that there are no links i → j and k → l, with distinct ends, where neither sender disturbs the other."""
    senders, receivers = np.flatnonzero(member.any(axis=1)), np.flatnonzero(member.any(axis=0))
    links, harmless = member[np.ix_(senders, receivers)], ~mesh.disturbs[np.ix_(senders, receivers)]
    # For senders i and k: how many of k's receivers i leaves alone.
    spares = harmless.astype(np.float64) @ links.T
    pairs = spares * spares.T
    # Those with one receiver conflict although neither may disturb it.
    weak = (links & harmless).astype(np.float64)
    pairs -= weak @ weak.T
    np.fill_diagonal(pairs, 0)
    return not pairs.any()
