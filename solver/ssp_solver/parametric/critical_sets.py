"""The maximal independent sets that may be scheduled, all chosen before the optimisation starts."""

import itertools

import numpy as np

from ssp_documents.errors import InputError
from ssp_solver.backends.libraries import nx
from ssp_solver.radio.mesh import SendSet
from ssp_solver.radio.thresholds import ThresholdMesh

_MOST_SETS = 20_000
_MOST_LINKS_TO_ENUMERATE = 400


def by_scheduling_index(mesh: ThresholdMesh) -> list[SendSet]:
    """Build the critical MISs by scheduling-index ordering (SIO). The paper only cites it, so this is our reading.

    A link's scheduling index is its place on the way to a base station: the hops left from its sender. Each link that
    leads closer seeds a set, which is filled greedily along each of a few orderings. That makes at most 3L sets.
    """
    airtime = mesh.airtime_s_per_bit
    links = np.flatnonzero(mesh.connected[mesh.receiver] & (airtime[mesh.receiver] < airtime[mesh.sender]))
    index = np.array([len(mesh.quickest_paths[node]) for node in mesh.sender[links].tolist()], dtype=np.int64)
    detour = 1 / mesh.capacity_bps[links] + airtime[mesh.receiver[links]] - airtime[mesh.sender[links]]
    conflicts, found = mesh.conflicts(links), {}
    for order in (np.lexsort((detour, index)), np.lexsort((detour, -index)), np.argsort(-mesh.capacity_bps[links])):
        for seed in range(len(links)):
            members, free = [seed], ~conflicts[seed, order]
            while free.any():
                members.append(order[free.argmax()])
                free &= ~conflicts[members[-1], order]
            found[tuple(sorted(links[members].tolist()))] = True
    return list(found)


def by_enumeration(mesh: ThresholdMesh) -> list[SendSet]:
    """List every MIS, as the maximal cliques of the conflict graph's complement."""
    links = np.flatnonzero(mesh.connected[mesh.receiver])
    if len(links) <= _MOST_LINKS_TO_ENUMERATE:
        cliques = list(itertools.islice(nx.find_cliques(nx.complement(mesh.conflict_graph(links))), _MOST_SETS + 1))
        if len(cliques) <= _MOST_SETS:
            return sorted(tuple(sorted(clique)) for clique in cliques)
    raise InputError.at("options.link_sets", "options.link_sets is 'all', but this mesh has too many. Write 'sio'.")
