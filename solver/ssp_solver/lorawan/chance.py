"""Each device's chance that some order meets its delivery with the air to itself, given the errors of predictions."""

import numpy as np
from scipy.special import ndtr

from ssp_solver.arrays import Bools, Floats, Ints, row_batches
from ssp_solver.assessment.protocol import Doubts
from ssp_solver.insight.chance import SHARED_ERROR, chance_of_any
from ssp_solver.lorawan.needs import Needs
from ssp_solver.lorawan.network import LorawanNetwork
from ssp_solver.lorawan.physics import RECEIVERS
from ssp_solver.radio.propagation import access_table

_DRAWS = 512
_CERTAIN = 0.9995


def doubts(network: LorawanNetwork, needs: Needs, device: Ints) -> Doubts:
    """The chance that one node is enough is exact. That nodes do together where none does alone is from fixed draws."""
    state, nodes = network.state, [node for node in network.state.nodes if node.is_on_air]
    gains = access_table([state.devices[u] for u in device.tolist()], nodes, state.access)
    snr_db = gains.median_db - np.array([node.noise_dbm for node in nodes]) - state.access.fade_margin_db
    snr_db[:, ~network.mesh.takes_devices] = -np.inf
    spare_db = snr_db - needs.least_snr_db(device, np.zeros((len(device), 0)))[:, -1:]
    chance = chance_of_any(spare_db, gains.sigma_db)
    chance[np.isfinite(needs.least_cost(device, np.where(gains.sigma_db == 0, snr_db, -np.inf)))] = 1
    is_possible = np.isfinite(spare_db) & (gains.sigma_db > 0)
    doubtful = np.flatnonzero((chance < _CERTAIN) & is_possible.any(axis=1))
    draws = np.random.default_rng(0).standard_normal((_DRAWS // 2, 1 + RECEIVERS))
    errors = SHARED_ERROR**0.5 * draws[:, :1] + (1 - SHARED_ERROR) ** 0.5 * draws[:, 1:]
    for batch in row_batches(len(doubtful), _DRAWS):
        rows = doubtful[batch]
        node = np.argsort(-(snr_db[rows] + gains.sigma_db[rows]), axis=1, kind="stable")[:, :RECEIVERS]
        pairs = rows[:, None, None], node[:, None]
        error_db = gains.sigma_db[pairs] * np.vstack([errors, -errors])[:, : node.shape[1]]
        none_alone = (spare_db[pairs] + error_db < 0).all(axis=2)
        together = none_alone & _is_enough(needs, device[rows], snr_db[pairs] + error_db)
        chance[rows] += (1 - chance[rows]) * together.sum(axis=1) / np.maximum(none_alone.sum(axis=1), 1)
    return Doubts(chance, spare_db, gains.sigma_db)


def _is_enough(needs: Needs, device: Ints, snr_db: Floats) -> Bools:
    """By device and draw, whether an order does. Only the farthest for each number of transmissions is tried."""
    may_miss, fading_db = needs.may_miss[device], needs.fading_db[device, None, None]
    found = np.zeros(snr_db.shape[:2], dtype=bool)
    while ((most := may_miss.max(axis=1, keepdims=True)) > 0).any():
        reach_db = np.where(may_miss == most, needs.reach_db[device], -np.inf).max(axis=1)
        found |= np.prod(ndtr(-(snr_db + reach_db[:, None, None]) / fading_db), axis=2) <= most
        may_miss = np.where(may_miss == most, -1, may_miss)
    return found
