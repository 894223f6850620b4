"""Estimate gains to the candidate sites that a device's survey or predictions do not cover."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

import numpy as np

from ssp_documents.nodes import PredictedGain
from ssp_documents.state import Device, NetworkState, Node
from ssp_solver.arrays import Bools, Floats, Ints
from ssp_solver.placement.grid import GRID_PREFIX
from ssp_solver.radio.mesh import MeshGraph, reaching
from ssp_solver.radio.propagation import antennas_db, distances_m, path_loss_db, reliable_db


@dataclass(frozen=True)
class Estimates:
    """The path-loss law, shifted for each device by the mean difference between its known gains and the law's."""

    state: NetworkState
    devices: Ints
    """The devices that need estimates."""
    sites: list[frozenset[str]]
    """For each of them, the candidates that it needs estimates for."""
    shift_db: Floats
    sigma_db: Floats
    """The estimates of a device that has predictions are predictions too. For any other device this is 0."""

    @classmethod
    def of(cls, state: NetworkState) -> Self:
        if state.stored:
            # Storing only bridges an outage. Counted as service, it would hide the need for a relay.
            state = state.model_copy(update={"stored": []})
        wanted, placed = _sites_to_estimate(state), {node.id: node for node in state.nodes if node.position}
        fits = [_fit(state.devices[u], placed, state) for u in wanted]
        shifts, sigmas = np.array(fits, dtype=np.float64).reshape(-1, 2).T
        usual = np.nanmedian(shifts) if np.isfinite(shifts).any() else 0.0
        rows = np.array(list(wanted), dtype=np.int64)
        return cls(state, rows, list(wanted.values()), np.where(np.isnan(shifts), usual, shifts), sigmas)

    def gains_db(self, rows: slice, sites: list[Node]) -> Floats:
        """Estimate medians, with shape (`devices[rows]`, sites); NaN where none is needed or possible."""
        law_db = _law_db([self.state.devices[u] for u in self.devices[rows]], sites, self.state)
        masks = {names: np.array([site.id in names for site in sites], dtype=bool) for names in set(self.sites[rows])}
        is_needed = np.array([masks[names] for names in self.sites[rows]], dtype=bool).reshape(law_db.shape)
        return np.where(is_needed, np.clip(np.round(self.shift_db[rows, None] + law_db, 1), -400, 0), np.nan)

    def planned_db(self, rows: slice, sites: list[Node]) -> Floats:
        return reliable_db(self.gains_db(rows, sites), self.sigma_db[rows, None], self.state.policy.reliability)

    def with_routers_at(self, chosen: list[str], base_stations: Collection[str] = ()) -> NetworkState:
        """Return the state with these candidates built, and their estimated gains written in."""
        built = set(chosen)
        sites = [node for node in self.state.nodes if node.id in built and node.position]
        devices, medians_db = list(self.state.devices), self.gains_db(slice(None), sites).tolist()
        for u, row, sigma_db in zip(self.devices.tolist(), medians_db, self.sigma_db.tolist(), strict=True):
            if gains_db := {site.id: db for site, db in zip(sites, row, strict=True) if not math.isnan(db)}:
                devices[u] = _with_estimates(devices[u], gains_db, sigma_db)
        return built_at(self.state, built, base_stations).model_copy(update={"devices": devices})


def _sites_to_estimate(state: NetworkState) -> dict[int, frozenset[str]]:
    """By device. Gains that name some candidate are complete, except for a grid that was laid after the prediction."""
    candidates = frozenset(node.id for node in state.nodes if node.role == "candidate")
    predicted_links = ((link.sender, link.receiver) for link in state.mesh.links if link.sigma_db is not None)
    # A prediction may leave out a device's weakest sites, so only a site that none names can be new to it.
    new = candidates.difference(*(device.predicted_gains or () for device in state.devices), *predicted_links)
    new_on_grid, wanted = frozenset(name for name in new if name.startswith(GRID_PREFIX)), {}
    for u, device in enumerate(state.devices):
        if not device.position or device.follows_the_law:
            continue
        measured = candidates.intersection(device.gains_db or ())
        if device.predicted_gains is None:
            if not measured:
                wanted[u] = candidates
            continue
        sites = new if not measured and candidates.isdisjoint(device.predicted_gains) else new_on_grid
        if sites := sites - measured if measured else sites:
            wanted[u] = sites
    return wanted


def _law_db(devices: list[Device], nodes: list[Node], state: NetworkState) -> Floats:
    distance_m = distances_m([device.position for device in devices], [node.position for node in nodes])
    return antennas_db(devices, nodes, state.access) - path_loss_db(distance_m, state.access)


def _fit(device: Device, placed: dict[str, Node], state: NetworkState) -> tuple[float, float]:
    """Find the shift (NaN if no known gain has a distance), and the standard deviation of an estimate.

    That adds the scatter of the known gains about the shifted law to the mean variance of the predictions.
    """
    predicted = device.predicted_gains or {}
    known_db = {name: one.gain_db for name, one in predicted.items()} | (device.gains_db or {})
    nodes = [placed[name] for name in known_db if name in placed]
    over_db = [known_db[node.id] for node in nodes] - _law_db([device], nodes, state)[0] if nodes else np.zeros(0)
    shift_db = float(over_db.mean()) if nodes else math.nan
    if not predicted:
        return shift_db, 0
    variance = sum(one.sigma_db**2 for one in predicted.values()) / len(predicted) + (over_db.var() if nodes else 0)
    return shift_db, min(round(math.sqrt(variance), 1), 100)


def _with_estimates(device: Device, gains_db: dict[str, float], sigma_db: float) -> Device:
    if device.predicted_gains is None:
        return device.model_copy(update={"gains_db": (device.gains_db or {}) | gains_db})
    more = {name: PredictedGain(gain_db=gain_db, sigma_db=sigma_db) for name, gain_db in gains_db.items()}
    return device.model_copy(update={"predicted_gains": device.predicted_gains | more})


def can_take_devices(state: NetworkState, mesh: MeshGraph) -> Bools:
    """With every candidate built, mark the open nodes that can reach a base station, or a site for one."""
    may_be = np.array([node.may_be_base_station for node in state.nodes if node.up], dtype=bool)
    found = reaching(mesh.is_link, mesh.is_sink | may_be, ~mesh.is_sink)
    found[list(mesh.closed)] = False
    return found


def built_at(state: NetworkState, chosen: set[str], base_stations: Collection[str] = ()) -> NetworkState:
    roles = dict.fromkeys(chosen, "router") | dict.fromkeys(base_stations, "base_station")
    nodes = [node.model_copy(update={"role": roles[node.id]}) if node.id in roles else node for node in state.nodes]
    return state.model_copy(update={"nodes": nodes})
