"""LoRaWAN as a `Failing`. An order comes in the reply to an uplink, so none reaches a device that is cut off."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from ssp_documents.allocation import LorawanAllocation
from ssp_documents.state import NetworkState
from ssp_solver.arrays import Bools, Floats, Ints
from ssp_solver.assessment.protocol import Doubts, InReach
from ssp_solver.budget import Budget
from ssp_solver.lorawan.chance import doubts
from ssp_solver.lorawan.needs import Needs
from ssp_solver.lorawan.network import UNHEARD_DB, LorawanNetwork
from ssp_solver.lorawan.orders import NO_ORDER, order_in, spreading_factor, transmissions
from ssp_solver.lorawan.physics import HEARD, RECEIVERS, WITHIN_REACH, floor_db
from ssp_solver.lorawan.planning import plan_steadily


def is_unheard(network: LorawanNetwork, device: Ints, held: Ints, snr_db: Floats) -> Bools:
    """Whether too few uplinks on the `held` orders reach the nodes with these SNRs, for a reply to move the device."""
    reach_db = network.power_dbm(device, held) - floor_db(spreading_factor(held))
    heard = ndtr((snr_db + reach_db[:, None]) / network.fading_db[device, None])
    delivery = 1 - (1 - (1 - network.loss[device]) * (1 - np.prod(1 - heard, axis=1))) ** transmissions(held)
    return np.asarray((delivery < WITHIN_REACH) & (heard < HEARD).all(axis=1) & (network.fixed[device] == NO_ORDER))


class LorawanFailing:
    def __init__(self, state: NetworkState, plan: LorawanAllocation) -> None:
        self._state, self._plan, self.network = state, plan, LorawanNetwork.build(state)
        network, orders = self.network, {entry.id: order_in(entry) for entry in plan.entries}
        self._needs = Needs.of(replace(network, weight=np.ones(len(state.devices))))
        self._held = np.array([orders[name] for name in network.device_ids], dtype=np.int64)
        self._least_changes = self._needs.least_cost(network.everyone, network.links.snr_db[:, :RECEIVERS])

    @property
    def recovery(self) -> str:
        return (
            "After a loss the network is planned again. An order reaches a device only in the reply to an uplink that "
            "was heard, so one that is cut off keeps its order. It may back off by itself later, which is not counted."
        )

    @property
    def accuracy(self) -> str:
        return (
            "A device is served if it meets its delivery target, in a statistical model of fading and collisions. "
            f"Orders within {self._state.policy.steady_within:.1%} of the best are kept, so a smaller difference in "
            "battery changes means nothing."
        )

    def in_reach(self, connected: Bools) -> InReach:
        device, snr_db = self._affected(connected)
        can_be_served, unheard = np.isfinite(self._least_changes), np.zeros(len(self._held), dtype=bool)
        can_be_served[device] = np.isfinite(self._needs.least_cost(device, snr_db))
        unheard[device] = can_be_served[device] & is_unheard(self.network, device, self._held[device], snr_db)
        return InReach(can_be_served & ~unheard, unheard)

    def moved_changes(self, connected: Bools, is_served: Bools, changes: Floats) -> Floats:
        (device, snr_db), changes = self._affected(connected), changes.copy()
        changes[device] = np.maximum(changes[device], self._needs.least_cost(device, snr_db))
        return np.where(is_served, changes, 0)

    def _affected(self, connected: Bools) -> tuple[Ints, Floats]:
        """The devices that lose one of their receivers, and their SNRs at the nodes that are left."""
        links, is_left = self.network.links, np.append(connected, False)
        is_lost = ~is_left[links.node[:, :RECEIVERS]] & (links.snr_db[:, :RECEIVERS] > UNHEARD_DB)
        device = np.flatnonzero(is_lost.any(axis=1))
        return device, np.where(is_left[links.node[device]], links.snr_db[device], UNHEARD_DB)

    def replanned(self, state: NetworkState, is_in_reach: Bools, time_limit_s: float) -> LorawanAllocation:
        return plan_steadily(state, self._plan, Budget(time_limit_s=time_limit_s), improves=True)

    def doubts(self, device: Ints) -> Doubts:
        return doubts(self.network, self._needs, device)
