"""Routers that are cut off and store. For the devices that are stored there, such a router acts as a base station."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from ssp_documents.state import NetworkState
from ssp_solver.arrays import Bools, Floats
from ssp_solver.radio.mesh import MeshGraph


class Storing(NamedTuple):
    mesh: MeshGraph
    """With the storing routers as base stations that have no links."""
    nodes: frozenset[int]
    until: Mapping[str, datetime]
    """By device."""
    is_turned_away: Bools
    """By device: a storing router hears it, but does not store it."""


def apply_storing(state: NetworkState, node_ids: list[str], mesh: MeshGraph, gain: Floats) -> Storing:
    """It also sets to 0 each `gain` from a storing router to a device that is not stored there."""
    until, stores = {}, np.zeros(len(node_ids), dtype=bool)
    if not state.stored:
        return Storing(mesh, frozenset(), {}, np.zeros(len(gain), dtype=bool))
    cut_off = {node_ids[k]: k for k in np.flatnonzero(~mesh.connected).tolist()}
    entries, is_stored = {entry.id: entry for entry in state.stored}, np.zeros(gain.shape, dtype=bool)
    for u, device in enumerate(state.devices):
        if (entry := entries.get(device.id)) and entry.node in cut_off and state.max_delay_s(device):
            stores[cut_off[entry.node]] = is_stored[u, cut_off[entry.node]] = True
            until[device.id] = entry.since + timedelta(seconds=state.storing_s(device))
    barred = stores & ~is_stored & (gain > 0)
    gain[barred] = 0
    links = ~(stores[mesh.sender] | stores[mesh.receiver])
    ends = {"sender": mesh.sender[links], "receiver": mesh.receiver[links], "capacity_bps": mesh.capacity_bps[links]}
    mesh = replace(mesh, is_sink=mesh.is_sink | stores, **ends)  # type: ignore[arg-type]
    return Storing(mesh, frozenset(np.flatnonzero(stores).tolist()), until, np.asarray(barred.any(axis=1)))
