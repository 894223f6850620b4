"""Each device's chance of being within reach of some built node, given the errors of predicted gains."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from ssp_documents.state import NetworkState
from ssp_solver.access.radios import radios_of
from ssp_solver.arrays import Floats
from ssp_solver.radio.network import Network
from ssp_solver.radio.propagation import access_table

SHARED_ERROR = 0.5
"""The share of a prediction's variance that is common to all of one device's paths, such as the wall beside it."""
_SHARED_STEPS = np.linspace(-5, 5, 41)
_WEAKEST_DB = -400


def least_gain_db(network: Network) -> Floats:
    """The weakest gain at which each device reaches its least rate, with the fade margin added; by bisection."""
    everyone = np.arange(len(network.device_ids))
    low, high = np.full(len(everyone), float(_WEAKEST_DB)), np.zeros(len(everyone))
    for _ in range(20):
        middle = (low + high) / 2
        trial = replace(network, gain=10 ** (middle[:, None] / 10))
        reach_bps = radios_of(trial).reach_bps(everyone, np.zeros_like(everyone))
        is_enough = (reach_bps >= network.least_rate_bps) & (reach_bps > 0)
        low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
    return np.where(high < 0, high, np.inf) + network.access.fade_margin_db


def chance_of_any(spare_db: Floats, sigma_db: Floats) -> Floats:
    """By row: the chance that some column's gain, whose median has this much to spare, is enough."""
    is_possible = spare_db > -6 * sigma_db
    device, node = np.nonzero(is_possible & (sigma_db > 0))
    z, weights = spare_db[device, node] / sigma_db[device, node], np.exp(-(_SHARED_STEPS**2) / 2)
    all_fail = np.zeros(len(spare_db))
    for shared, weight in zip(_SHARED_STEPS, weights / weights.sum(), strict=True):
        fails = np.ones(len(spare_db))
        np.multiply.at(fails, device, ndtr(-(z + shared * SHARED_ERROR**0.5) / (1 - SHARED_ERROR) ** 0.5))
        all_fail += weight * fails
    return np.where((is_possible & (sigma_db == 0)).any(axis=1), 1, np.clip(1 - all_fail, 0, 1))


def spare_and_sigma_db(state: NetworkState, network: Network) -> tuple[Floats, Floats]:
    """By device and built node. There is −∞ to spare at a node that is barred, or cut off from the base stations."""
    gains = access_table(state.devices, [node for node in state.nodes if node.is_on_air], state.access)
    spare_db = gains.median_db - least_gain_db(network)[:, None]
    return np.where((network.gain > 0) & network.mesh.connected, spare_db, -np.inf), gains.sigma_db


def chances(state: NetworkState) -> Floats:
    """Measured gains and the path-loss law count as certain, mesh links as planned, and capacity as enough."""
    return chance_of_any(*spare_and_sigma_db(state, Network.build(state)))
