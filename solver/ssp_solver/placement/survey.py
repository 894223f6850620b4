"""Estimate gains to candidate sites for devices whose survey did not measure them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ssp_documents.state import Device, NetworkState, Node
from ssp_solver.arrays import Floats, Ints
from ssp_solver.radio.propagation import distances_m, path_loss_db


@dataclass(frozen=True)
class Estimates:
    """The path-loss law, shifted for each device by the mean difference between its measured and modelled gains."""

    state: NetworkState
    devices: Ints
    """The devices that need estimates: those with a position, whose `gains_db` names no candidate."""
    shift_db: Floats

    @classmethod
    def of(cls, state: NetworkState) -> Self:
        if state.stored:
            # Storing only bridges an outage. Counted as service, it would hide the need for a relay.
            state = state.model_copy(update={"stored": []})
        candidates = {node.id for node in state.nodes if node.role == "candidate"}
        position = {node.id: node.position for node in state.nodes if node.position}
        rows = [
            u
            for u, device in enumerate(state.devices)
            if device.position and device.gains_db is not None and candidates.isdisjoint(device.gains_db)
        ]

        def shift_db(device: Device) -> float:
            heard = {name: db for name, db in (device.gains_db or {}).items() if name in position}
            if not heard:
                return np.nan
            distance_m = distances_m([device.position], [position[name] for name in heard])[0]
            return float(np.mean(path_loss_db(distance_m, state.access) + list(heard.values())))

        shifts = np.array([shift_db(state.devices[u]) for u in rows])
        usual = np.nanmedian(shifts) if np.isfinite(shifts).any() else 0.0
        return cls(state, np.array(rows, dtype=np.int64), np.where(np.isnan(shifts), usual, shifts))

    def gains_db(self, rows: slice, sites: list[Node]) -> Floats:
        """Estimate gains, with shape (`devices[rows]`, sites); NaN for a site with no position."""
        distance_m = distances_m(
            [self.state.devices[u].position for u in self.devices[rows]], [s.position for s in sites]
        )
        return np.clip(np.round(self.shift_db[rows, None] - path_loss_db(distance_m, self.state.access), 1), -400, 0)

    def with_routers_at(self, chosen: list[str]) -> NetworkState:
        """Return the state with these candidates built, and their estimated gains written in."""
        built = set(chosen)
        sites = [node for node in self.state.nodes if node.id in built and node.position]
        devices = list(self.state.devices)
        for u, row in (
            zip(self.devices.tolist(), self.gains_db(slice(None), sites).tolist(), strict=True) if sites else ()
        ):
            gains_db = (devices[u].gains_db or {}) | dict(zip((site.id for site in sites), row, strict=True))
            devices[u] = devices[u].model_copy(update={"gains_db": gains_db})
        return built_at(self.state, built).model_copy(update={"devices": devices})


def built_at(state: NetworkState, chosen: set[str]) -> NetworkState:
    nodes = [node.model_copy(update={"role": "router"}) if node.id in chosen else node for node in state.nodes]
    return state.model_copy(update={"nodes": nodes})
