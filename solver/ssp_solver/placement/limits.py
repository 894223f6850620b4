"""Assume cautious channel power limits for the candidates that no channel lists."""

from collections.abc import Mapping

import numpy as np

from ssp_documents.state import NetworkState
from ssp_solver.radio.propagation import distances_m

NEIGHBOURS = 3


def assumed_power_dbm(state: NetworkState) -> dict[str, dict[str, float]]:
    """By site and then channel. A site gets the channels that its nearest listed nodes all have, at their lowest limit.

    Where a position is missing, every listed node counts as near.
    """
    limits = [(one, one.max_power_dbm) for one in state.channels or () if one.max_power_dbm]
    names = {name for _, dbm in limits for name in dbm}
    listed = [node for node in state.nodes if node.id in names]
    sites = [node for node in state.nodes if node.role == "candidate" and node.id not in names]
    if not (listed and sites):
        return {}
    placed = [node for node in listed if node.position]
    assumed = {}
    for site in sites:
        near = listed
        if site.position and placed:
            distance_m = distances_m([site.position], [node.position for node in placed])[0]
            near = [placed[k] for k in np.argsort(distance_m, kind="stable")[:NEIGHBOURS]]
        assumed[site.id] = {
            channel.id: min(dbm[node.id] for node in near)
            for channel, dbm in limits
            if all(node.id in dbm and node.id not in channel.reclaimed_at for node in near)
        }
    return {name: dbm for name, dbm in assumed.items() if dbm}


def with_limits(state: NetworkState, power_dbm: Mapping[str, Mapping[str, float]]) -> NetworkState:
    """Write these limits, by site and then channel, into the state's channels."""
    if not (power_dbm and state.band and state.channels):
        return state
    channels = []
    for one in state.channels:
        more = {site: dbm[one.id] for site, dbm in power_dbm.items() if one.id in dbm}
        channels.append(one.model_copy(update={"max_power_dbm": (one.max_power_dbm or {}) | more}) if more else one)
    return state.model_copy(update={"band": state.band.model_copy(update={"channels": channels})})
