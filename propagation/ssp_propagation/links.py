"""Predict the mesh's links from the ground, corrected by the links that were measured."""

import numpy as np
from scipy.spatial.distance import pdist

from ssp_documents.mesh import MeasuredLink, Mesh
from ssp_documents.nodes import Node
from ssp_documents.units import counted, si
from ssp_propagation.paths import Floats, Ints
from ssp_propagation.sources import FromGround
from ssp_solver.radio.antennas import off_beam_db

MOST_LINKS = 100_000
_PRIOR_LINKS = 2
"""The ground alone counts for as much as this many measured links."""


def with_links(mesh: Mesh, nodes: list[Node], source: FromGround) -> tuple[Mesh, str, list[str]]:
    """Return the mesh with a predicted link for each unmeasured pair of `nodes`, how they were made, and warnings."""
    index, own_db = {node.id: k for k, node in enumerate(nodes)}, np.array([node.own_gain_db for node in nodes])

    def predict(i: Ints, j: Ints) -> tuple[Floats, Floats]:
        median_db, sigma_db = source.predict(source.receivers, i, j)
        return median_db + own_db[i] + own_db[j] - off_beam_db(nodes, nodes, (i, j)), sigma_db

    kept = [one for one in mesh.links if one.sigma_db is None or not {one.sender, one.receiver} <= index.keys()]
    measured = [one for one in kept if {one.sender, one.receiver} <= index.keys()]
    is_listed, offset_db, how, warnings = np.zeros((len(nodes),) * 2, dtype=bool), 0.0, source.describe(), []
    if measured:
        i, j = np.array([(index[one.sender], index[one.receiver]) for one in measured]).T
        is_listed[i, j] = is_listed[j, i] = True
        errors_db = np.array([one.gain_db for one in measured]) - predict(i, j)[0]
        offset_db = float(errors_db.sum() / (len(measured) + _PRIOR_LINKS))
        how += f" They are shifted by {offset_db:+.1f} dB, to follow {counted(len(measured), 'measured link')}."
    i, j = np.triu_indices(len(nodes), 1)
    chosen = np.flatnonzero(~is_listed[i, j])
    if len(chosen) > MOST_LINKS:
        distance_m = pdist(source.receivers.xy_m[: len(nodes)])
        chosen = np.sort(chosen[np.argpartition(distance_m[chosen], MOST_LINKS)[:MOST_LINKS]])
        warnings.append(
            f"Only the {MOST_LINKS:,} shortest mesh links were predicted. Those over "
            f"{si(distance_m[chosen].max(), 'm')} follow the mesh's path-loss law. Give fewer candidates."
        )
    if len(chosen):
        median_db, sigma_db = predict(i[chosen], j[chosen])
        gain_db = np.clip(median_db + offset_db, -400, 0).round(1)
        kept += [
            MeasuredLink.model_validate({"from": nodes[a].id, "to": nodes[b].id, "gain_db": gain, "sigma_db": sigma})
            for a, b, gain, sigma in zip(i[chosen], j[chosen], gain_db.tolist(), sigma_db.tolist(), strict=True)
        ]
    return mesh.model_copy(update={"links": kept}), how, warnings
