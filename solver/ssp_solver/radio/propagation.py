"""Compute channel gains from measurements, predictions and the path-loss laws."""

from collections.abc import Sequence
from enum import IntEnum
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ssp_documents.mesh import Mesh
from ssp_documents.state import Access, Device, Node, Position
from ssp_solver.arrays import Floats

EARTH_RADIUS_M = 6_371_008.8
_NEPERS_A_DB = np.log(10) / 10
_DEVICES_AT_ONCE = 128
"""Few enough to stay in the processor's cache."""
MEDIAN = 0.5
"""The reliability at which a prediction counts at its median."""


class Source(IntEnum):
    """Where a gain comes from."""

    NONE = 0
    LAW = 1
    PREDICTED = 2
    MEASURED = 3


class GainTable(NamedTuple):
    """Gains before any fade margin, with shape (senders, receivers)."""

    median_db: Floats
    """−∞ where the source is `NONE`."""
    sigma_db: Floats
    """0 unless the gain is predicted."""
    source: NDArray[np.int8]

    def planned_db(self, reliability: float) -> Floats:
        return reliable_db(self.median_db, self.sigma_db, reliability)


def reliable_db(median_db: Floats, sigma_db: Floats, reliability: float) -> Floats:
    """Compute the level that each gain reaches with this probability, within the range of a stated gain."""
    if not sigma_db.any():
        return median_db
    level_db = np.clip(median_db - NormalDist().inv_cdf(reliability) * sigma_db, -400, 0)
    return np.where(sigma_db > 0, level_db, median_db)


def distances_m(rows: Sequence[Position | None], columns: Sequence[Position | None]) -> Floats:
    """Compute plane or great-circle distances, with shape (rows, columns); NaN where a position is missing."""
    return _distances_m(_coordinates(rows), _coordinates(columns), _are_geographic(columns))


def _are_geographic(positions: Sequence[Position | None]) -> bool:
    return any(position and position.lat is not None for position in positions)


def _distances_m(rows: Floats, columns: Floats, geographic: bool) -> Floats:
    here, there = rows[:, :, None], columns[:, None, :]
    if not geographic:
        return np.asarray(np.sqrt((here[0] - there[0]) ** 2 + (here[1] - there[1]) ** 2))
    (lon1, lat1), (lon2, lat2) = np.radians(here), np.radians(there)
    haversine = np.sin((lat2 - lat1) / 2) ** 2 + np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
    return np.asarray(2 * EARTH_RADIUS_M * np.arcsin(np.sqrt(np.minimum(haversine, 1))))


def _coordinates(positions: Sequence[Position | None]) -> Floats:
    return np.array([position.east_north if position else (np.nan, np.nan) for position in positions]).reshape(-1, 2).T


def path_loss_db(distance_m: Floats, access: Access) -> Floats:
    distance_km = np.maximum(distance_m, access.min_distance_m) / 1000
    return access.path_loss_1km_db + access.path_loss_slope_db * np.log10(distance_km)


def antennas_db(devices: Sequence[Device], nodes: Sequence[Node]) -> Floats:
    """Compute what the antennas and the extra loss add to the path-loss law, with shape (devices, nodes)."""
    own_db = np.array([device.own_gain_db for device in devices], dtype=np.float64)
    return own_db[:, None] + np.array([node.antenna_dbi for node in nodes], dtype=np.float64)


def access_table(devices: Sequence[Device], nodes: Sequence[Node], access: Access) -> GainTable:
    """Find each device's gain to each node. There is none where a node does not hear it, or may not serve it."""
    column = {node.id: k for k, node in enumerate(nodes)}
    spots = [device.position if device.follows_the_law else None for device in devices]
    median_db = antennas_db(devices, nodes) - path_loss_db(distances_m(spots, [n.position for n in nodes]), access)
    sigma_db, source = np.zeros(median_db.shape), np.full(median_db.shape, Source.LAW, dtype=np.int8)
    predicted, measured = list[float](), list[float]()
    for u, device in enumerate(devices):
        for name, one in (device.predicted_gains or {}).items():
            if name in column:
                predicted += (u, column[name], one.gain_db, one.sigma_db)
        for name, gain_db in (device.gains_db or {}).items():
            if name in column:
                measured += (u, column[name], gain_db, 0)
    for kind, listed in ((Source.PREDICTED, predicted), (Source.MEASURED, measured)):
        entries = np.array(listed, dtype=np.float64).reshape(-1, 4).T
        pairs = tuple(entries[:2].astype(np.int64))
        median_db[pairs], sigma_db[pairs], source[pairs] = entries[2], entries[3], kind
    unheard = np.isnan(median_db)
    for row, device in zip(unheard, devices, strict=True):
        if device.allowed_nodes is not None:
            barred = np.ones(len(nodes), dtype=bool)
            barred[[column[name] for name in device.allowed_nodes if name in column]] = False
            row |= barred
    median_db[unheard], sigma_db[unheard], source[unheard] = -np.inf, 0, Source.NONE
    return GainTable(median_db, sigma_db, source)


def access_gains(
    devices: Sequence[Device], nodes: Sequence[Node], access: Access, reliability: float = MEDIAN
) -> Floats:
    """Compute (devices, nodes) gains after the fade margin; 0 where a node does not hear or may not serve a device."""
    gains = np.empty((len(devices), len(nodes)))
    for first in range(0, len(devices), _DEVICES_AT_ONCE):
        batch = slice(first, first + _DEVICES_AT_ONCE)
        gains_db = access_table(devices[batch], nodes, access).planned_db(reliability)
        gains[batch] = np.exp((gains_db - access.fade_margin_db) * _NEPERS_A_DB)
    return gains


def _mesh_law(nodes: Sequence[Node], mesh: Mesh) -> Floats:
    """Compute ζ·d^−γ times both antennas' gains; 0 without both positions, and from a node to itself."""
    sites, antenna = [node.position for node in nodes], 10 ** (np.array([node.antenna_dbi for node in nodes]) / 10)
    distance_m = np.maximum(distances_m(sites, sites), 1)
    gains = np.where(np.isnan(distance_m), 0, mesh.antenna_gain * distance_m**-mesh.path_loss_exponent)
    np.fill_diagonal(gains, 0)
    return np.asarray(gains * np.outer(antenna, antenna))


def mesh_table(nodes: Sequence[Node], mesh: Mesh) -> GainTable:
    """Find each node's gain to each other. A listed link stands for its reverse, unless that is listed too."""
    with np.errstate(divide="ignore"):
        median_db = 10 * np.log10(_mesh_law(nodes, mesh))
    sigma_db, source = np.zeros(median_db.shape), np.where(np.isfinite(median_db), Source.LAW, Source.NONE)
    index = {node.id: k for k, node in enumerate(nodes)}
    if links := [link for link in mesh.links if link.sender in index and link.receiver in index]:
        i, j = np.array([(index[link.sender], index[link.receiver]) for link in links]).T
        for ends in ((j, i), (i, j)):
            median_db[ends] = [link.gain_db for link in links]
            sigma_db[ends] = [link.sigma_db or 0 for link in links]
            source[ends] = [Source.MEASURED if link.sigma_db is None else Source.PREDICTED for link in links]
    return GainTable(median_db, sigma_db, source.astype(np.int8))


def mesh_gains(nodes: Sequence[Node], mesh: Mesh, reliability: float = MEDIAN) -> Floats:
    """Compute (sender, receiver) gains, before the fade margin. Interference counts at the median."""
    gains = _mesh_law(nodes, mesh)
    if mesh.links:
        table = mesh_table(nodes, mesh)
        listed = table.source > Source.LAW
        gains[listed] = 10 ** (table.planned_db(reliability)[listed] / 10)
    return gains


def range_m(mesh: Mesh, threshold_w: float) -> float:
    """Compute how far a router's signal stays above a threshold: (P_t·ζ / threshold)^(1/γ)."""
    return float((mesh.tx_power_w * mesh.antenna_gain / threshold_w) ** (1 / mesh.path_loss_exponent))
