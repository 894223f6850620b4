"""Choose the few places where a measurement would remove the most doubt about who can be served."""

import numpy as np

from ssp_documents.assessment import Measurement
from ssp_documents.state import NetworkState
from ssp_solver.arrays import Floats
from ssp_solver.radio.propagation import distances_m

NEARBY_M = 100
"""A measurement is taken to inform the devices within this distance, less and less towards its edge."""
_MOST_PLACES, _MOST_CONSIDERED = 5, 500
_LEAST_DOUBT = 0.01


def best_measurements(state: NetworkState, chance: Floats, spare_db: Floats, sigma_db: Floats) -> list[Measurement]:
    """A device's doubt is the probability that the likelier answer is wrong. Each pick informs the most doubt.

    No two picks are near each other. `spare_db` and `sigma_db` are by device and built node.
    """
    doubt = np.minimum(chance, 1 - chance)
    rows = np.argsort(-doubt, kind="stable")[: np.count_nonzero(doubt >= _LEAST_DOUBT)]
    devices, doubt = [state.devices[u] for u in rows], doubt[rows]
    positions, nodes = [device.position for device in devices], [node.id for node in state.nodes if node.is_on_air]
    informs = np.nan_to_num(1 - distances_m(positions[:_MOST_CONSIDERED], positions) / NEARBY_M).clip(0, 1)
    np.fill_diagonal(informs, 1)
    found: list[Measurement] = []
    while len(found) < _MOST_PLACES and doubt[:_MOST_CONSIDERED].any():
        i = int(np.where(doubt[:_MOST_CONSIDERED] > 0, informs @ doubt, 0).argmax())
        u = rows[i]
        likeliest = int((spare_db[u] / np.maximum(sigma_db[u], 1e-9)).argmax())
        found.append(
            Measurement(
                device=devices[i].id,
                node=nodes[likeliest],
                position=positions[i],
                chance=chance[u],
                nearby=[devices[j].id for j in np.flatnonzero(informs[i]) if j != i],
            )
        )
        doubt = np.where(informs[i] > 0, 0, doubt)
    return found
