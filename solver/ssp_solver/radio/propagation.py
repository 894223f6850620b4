"""Compute channel gains from measurements, predictions and the path-loss laws."""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ssp_documents.mesh import Mesh
from ssp_documents.nodes import EARTH_RADIUS_M as EARTH_RADIUS_M
from ssp_documents.state import Access, Device, Node, Position
from ssp_solver.arrays import Bools, Floats, Ints, row_batches
from ssp_solver.radio.antennas import Beams, off_beam_db

_NEPERS_A_DB = np.log(10) / 10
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
    return np.sqrt(_squared_distances_m2(_coordinates(rows), _coordinates(columns), _are_geographic(columns)))


def _are_geographic(positions: Sequence[Position | None]) -> bool:
    return any(position and position.lat is not None for position in positions)


def _squared_distances_m2(rows: Floats, columns: Floats, geographic: bool) -> Floats:
    if geographic:
        rows, columns = _on_unit_sphere(rows), _on_unit_sphere(columns)
    squares = np.zeros((rows.shape[1], columns.shape[1]))
    for here, there in zip(rows, columns, strict=True):
        apart = here[:, None] - there
        squares += np.square(apart, out=apart)
    if not geographic:
        return squares
    return np.asarray(np.square(2 * EARTH_RADIUS_M * np.arcsin(np.minimum(np.sqrt(squares) / 2, 1))))


def _on_unit_sphere(degrees: Floats) -> Floats:
    """Convert (lon, lat) to (x, y, z). The chord between two points gives their arc, with no sine for each pair."""
    lon, lat = np.radians(degrees)
    return np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _coordinates(positions: Sequence[Position | None]) -> Floats:
    points = np.array([position.east_north if position else (np.nan, np.nan) for position in positions])
    return np.ascontiguousarray(points.reshape(-1, 2).T)


def path_loss_db(distance_m: Floats, access: Access) -> Floats:
    distance_km = np.maximum(distance_m, access.min_distance_m) / 1000
    return access.path_loss_1km_db + access.path_loss_slope_db * np.log10(distance_km)


def antennas_db(devices: Sequence[Device], nodes: Sequence[Node], access: Access) -> Floats:
    """Compute what the antennas and the extra loss add to the path-loss law, with shape (devices, nodes)."""
    own_db = np.array([device.own_gain_db for device in devices], dtype=np.float64)
    if access.lorawan:
        # Its powers are EIRP, which has a device's peak gain and its feeder in it already.
        own_db -= [device.antenna_dbi - device.feeder_loss_db for device in devices]
    nodes_db = np.array([node.own_gain_db for node in nodes], dtype=np.float64)
    return own_db[:, None] + nodes_db - off_beam_db(devices, nodes)


def access_table(devices: Sequence[Device], nodes: Sequence[Node], access: Access) -> GainTable:
    """Find each device's gain to each node. There is none where a node does not hear it, or may not serve it."""
    spots = [device.position if device.follows_the_law else None for device in devices]
    loss_db = path_loss_db(distances_m(spots, [node.position for node in nodes]), access)
    median_db = antennas_db(devices, nodes, access) - loss_db
    sigma_db, source = np.zeros(median_db.shape), np.full(median_db.shape, Source.LAW, dtype=np.int8)
    for kind, pairs, listed_db, listed_sigma_db in _listed_gains(devices, nodes):
        median_db[pairs], sigma_db[pairs], source[pairs] = listed_db, listed_sigma_db, kind
    unheard = np.isnan(median_db)
    for u, barred in _barred_nodes(devices, nodes):
        unheard[u] |= barred
    median_db[unheard], sigma_db[unheard], source[unheard] = -np.inf, 0, Source.NONE
    return GainTable(median_db, sigma_db, source)


def _listed_gains(
    devices: Sequence[Device], nodes: Sequence[Node]
) -> Iterator[tuple[Source, tuple[Ints, ...], Floats, Floats]]:
    """Yield the predicted and then the measured gains, as their source, (devices, nodes), medians and deviations."""
    column, predicted, measured = {node.id: k for k, node in enumerate(nodes)}, list[float](), list[float]()
    for u, device in enumerate(devices):
        for name, one in (device.predicted_gains or {}).items():
            if name in column:
                predicted += (u, column[name], one.gain_db, one.sigma_db)
        for name, gain_db in (device.gains_db or {}).items():
            if name in column:
                measured += (u, column[name], gain_db, 0)
    for kind, listed in ((Source.PREDICTED, predicted), (Source.MEASURED, measured)):
        entries = np.array(listed, dtype=np.float64).reshape(-1, 4).T
        yield kind, tuple(entries[:2].astype(np.int64)), entries[2], entries[3]


def _barred_nodes(devices: Sequence[Device], nodes: Sequence[Node]) -> Iterator[tuple[int, Bools]]:
    """Yield each device that has `allowed_nodes`, with a mask of the other nodes."""
    column = {node.id: k for k, node in enumerate(nodes)}
    for u, device in enumerate(devices):
        if device.allowed_nodes is not None:
            barred = np.ones(len(nodes), dtype=bool)
            barred[[column[name] for name in device.allowed_nodes if name in column]] = False
            yield u, barred


def access_gains(
    devices: Sequence[Device], nodes: Sequence[Node], access: Access, reliability: float = MEDIAN
) -> Floats:
    """Compute (devices, nodes) gains after the fade margin; 0 where a node does not hear or may not serve a device.

    These are the planned gains of `access_table`, as ratios, without its three large tables.
    """
    spots = [device.position if device.follows_the_law else None for device in devices]
    at_1km_db = np.array([device.own_gain_db for device in devices]) - access.path_loss_1km_db - access.fade_margin_db
    at_1m = np.exp((at_1km_db + 3 * access.path_loss_slope_db) * _NEPERS_A_DB)
    gains = _power_law(devices, spots, at_1m, nodes, access.path_loss_slope_db / 10, access.min_distance_m)
    for _, pairs, median_db, sigma_db in _listed_gains(devices, nodes):
        gains[pairs] = np.exp((reliable_db(median_db, sigma_db, reliability) - access.fade_margin_db) * _NEPERS_A_DB)
    for u, barred in _barred_nodes(devices, nodes):
        gains[u, barred] = 0
    return gains


def _power_law(
    senders: Sequence[Node | Device],
    spots: Sequence[Position | None],
    at_1m: Floats,
    nodes: Sequence[Node],
    exponent: float,
    least_m: float,
) -> Floats:
    """Compute at_1m·max(d, least)^−exponent times the node's own gain and both patterns; 0 without both positions."""
    gains, sites = np.zeros((len(spots), len(nodes))), [node.position for node in nodes]
    if not any(spots):
        return gains
    here, there, geographic = _coordinates(spots), _coordinates(sites), _are_geographic(sites)
    antenna = 10 ** (np.array([node.own_gain_db for node in nodes]) / 10)
    beams = Beams.if_directional(senders, nodes)
    for rows in row_batches(*gains.shape):
        # In place, as a large state has 50 million pairs.
        law = _squared_distances_m2(here[:, rows], there, geographic)
        np.log(np.maximum(law, least_m**2, out=law), out=law)
        law *= -exponent / 2
        if beams:
            law -= beams[0][rows, None].both_losses_db(beams[1]) * _NEPERS_A_DB
        np.exp(law, out=law)
        law *= at_1m[rows, None]
        np.multiply(law, antenna, out=gains[rows])
    gains[np.isnan(here[0])] = gains[:, np.isnan(there[0])] = 0
    return gains


def _mesh_law(nodes: Sequence[Node], mesh: Mesh) -> Floats:
    """Compute ζ·d^−γ times both antennas' gains; 0 without both positions, and from a node to itself."""
    at_1m = mesh.antenna_gain * 10 ** (np.array([node.own_gain_db for node in nodes]) / 10)
    gains = _power_law(nodes, [node.position for node in nodes], at_1m, nodes, mesh.path_loss_exponent, 1)
    np.fill_diagonal(gains, 0)
    return gains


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


def interference_and_signal_gains(nodes: Sequence[Node], mesh: Mesh, reliability: float) -> tuple[Floats, Floats]:
    """Compute `mesh_gains` at the median and at this reliability. With no predicted link, both are one array."""
    gains = mesh_gains(nodes, mesh)
    return gains, mesh_gains(nodes, mesh, reliability) if any(link.sigma_db for link in mesh.links) else gains


def range_m(mesh: Mesh, threshold_w: float) -> float:
    """Compute how far a router's signal stays above a threshold: (P_t·ζ / threshold)^(1/γ)."""
    return float((mesh.tx_power_w * mesh.antenna_gain / threshold_w) ** (1 / mesh.path_loss_exponent))
