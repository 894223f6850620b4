"""Compute linear channel gains from positions and measurements."""

from collections.abc import Sequence

import numpy as np

from ssp_documents.mesh import Mesh
from ssp_documents.state import Access, Device, Node, Position
from ssp_solver.arrays import Floats

EARTH_RADIUS_M = 6_371_008.8
_NEPERS_A_DB = np.log(10) / 10
_DEVICES_AT_ONCE = 128
"""Few enough to stay in the processor's cache."""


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


def access_gains(devices: Sequence[Device], nodes: Sequence[Node], access: Access) -> Floats:
    """Compute (devices, nodes) gains after the fade margin; 0 where a node does not hear or may not serve a device."""
    column = {node.id: k for k, node in enumerate(nodes)}
    sites = [node.position for node in nodes]
    places, geographic = _coordinates(sites), _are_geographic(sites)
    gains = np.empty((len(devices), len(nodes)))
    for first in range(0, len(devices), _DEVICES_AT_ONCE):
        batch = devices[first : first + _DEVICES_AT_ONCE]
        spots = [device.position if device.gains_db is None else None for device in batch]
        gains_db = -path_loss_db(_distances_m(_coordinates(spots), places, geographic), access)
        for row, device in zip(gains_db, batch, strict=True):
            for name, gain_db in (device.gains_db or {}).items():
                if name in column:
                    row[column[name]] = gain_db
            if device.allowed_nodes is not None:
                barred = np.ones(len(nodes), dtype=bool)
                barred[[column[name] for name in device.allowed_nodes if name in column]] = False
                row[barred] = np.nan
        # fmax turns NaN into 0.
        gains[first : first + len(batch)] = np.fmax(np.exp((gains_db - access.fade_margin_db) * _NEPERS_A_DB), 0)
    return gains


def mesh_gains(nodes: Sequence[Node], mesh: Mesh) -> Floats:
    """Compute (sender, receiver) gains: ζ·d^−γ, unless a gain was measured."""
    sites = [node.position for node in nodes]
    distance_m = np.maximum(distances_m(sites, sites), 1)
    gains = np.where(np.isnan(distance_m), 0, mesh.antenna_gain * distance_m**-mesh.path_loss_exponent)
    index = {node.id: k for k, node in enumerate(nodes)}
    measured = {
        (index[link.sender], index[link.receiver]): 10 ** (link.gain_db / 10)
        for link in mesh.links
        if link.sender in index and link.receiver in index
    }
    for (i, j), gain in measured.items():
        gains[i, j] = gain
        gains[j, i] = measured.get((j, i), gain)
    np.fill_diagonal(gains, 0)
    return gains


def range_m(mesh: Mesh, threshold_w: float) -> float:
    """Compute how far a router's signal stays above a threshold: (P_t·ζ / threshold)^(1/γ)."""
    return float((mesh.tx_power_w * mesh.antenna_gain / threshold_w) ** (1 / mesh.path_loss_exponent))
