"""Slotted access as a `Failing`: a device that loses its node is ordered to another."""

from dataclasses import replace

import numpy as np

from ssp_documents.allocation import Allocation
from ssp_documents.quantities import DEFAULT_GAP
from ssp_documents.state import NetworkState
from ssp_documents.units import DAYS_A_YEAR
from ssp_solver.access.choices import BestChoices
from ssp_solver.access.radios import powers_w, radios_of
from ssp_solver.arrays import Bools, Floats, Ints
from ssp_solver.assessment.protocol import Doubts, InReach
from ssp_solver.budget import Budget
from ssp_solver.insight.chance import chance_of_any, spare_and_sigma_db
from ssp_solver.radio.network import Network
from ssp_solver.schemes import solve


class SlottedFailing:
    def __init__(self, state: NetworkState, plan: Allocation) -> None:
        self.state, self.plan = state, plan
        self.network = Network.build(state, plan.slots)
        self.farthest = replace(self.network, slots=1) if state.access.slots == "auto" else self.network
        """The network in the frame that reaches farthest, of those that the state allows."""
        self._node = np.zeros(len(state.devices), dtype=np.int64)
        self._node[self.network.rows_in(plan.devices)] = self.network.nodes_in(plan.devices)
        self._strongest = self._strongest_of(np.arange(len(state.devices)), np.ones_like(self.network.mesh.connected))
        self._reaches_strongest = np.zeros(len(state.devices), dtype=bool)
        if state.devices and self.network.node_ids:
            self._reaches_strongest = self._reaches(self.farthest, np.arange(len(state.devices)), self._strongest)

    @property
    def recovery(self) -> str:
        return (
            "After a loss the network is planned again, and every device takes its new order. "
            "Readings that a router stores while it is cut off do not count as service."
        )

    @property
    def accuracy(self) -> str:
        return f"Each solve aims for a gap of {DEFAULT_GAP:.1%}, so a difference smaller than that means nothing."

    def moved_changes(self, connected: Bools, is_served: Bools, changes: Floats) -> Floats:
        """Move each device that loses its node to the strongest one left."""
        changes, moving = changes * is_served, np.flatnonzero(is_served & ~connected[self._node])
        for network in (self.network, self.farthest):
            if len(moving):
                node = self._strongest_of(moving, connected)
                fits = self._reaches(network, moving, node)
                self._price_moves(network, moving[fits], node[fits], changes)
                moving = moving[~fits]
        return changes

    def replanned(self, state: NetworkState, is_in_reach: Bools, time_limit_s: float) -> Allocation:
        """Start from today's plan and frame. If that leaves out a device in reach, solve afresh, as `solve` would."""
        clock, found = Budget(time_limit_s=time_limit_s), None
        if not np.delete(is_in_reach, self.network.rows_in(self.plan.devices)).any():
            same_frame = state.model_copy(update={"access": state.access.model_copy(update={"slots": self.plan.slots})})
            found = solve(same_frame, start=self.plan, time_limit_s=time_limit_s / 2)
        if found is None or len(found.devices) < is_in_reach.sum():
            found = solve(state, time_limit_s=max(clock.left_s(), 1e-3))
        return found

    def doubts(self, device: Ints) -> Doubts:
        some = self.state.model_copy(update={"devices": [self.state.devices[u] for u in device.tolist()]})
        spare_db, sigma_db = spare_and_sigma_db(some, self.farthest.only(device))
        return Doubts(chance_of_any(spare_db, sigma_db), spare_db, sigma_db)

    def in_reach(self, connected: Bools) -> InReach:
        return InReach(self._in_reach(connected))

    def _in_reach(self, connected: Bools) -> Bools:
        if not connected.any():
            return np.zeros_like(self._reaches_strongest)
        found = self._reaches_strongest.copy()
        if len(rows := np.flatnonzero(found & ~connected[self._strongest])):
            found[rows] = self._reaches(self.farthest, rows, self._strongest_of(rows, connected))
        return found

    def _strongest_of(self, device: Ints, connected: Bools) -> Ints:
        return self.network.strongest(device, connected)[0]

    @staticmethod
    def _reaches(network: Network, device: Ints, node: Ints) -> Bools:
        return radios_of(network).reach_bps(device, node) >= network.least_rate_bps[device]

    def _price_moves(self, network: Network, device: Ints, node: Ints, changes: Floats) -> None:
        """Raise these devices' `changes` to those of their best block at these nodes, with sub-channels free."""
        if not len(device):
            return
        best, free_backhaul = BestChoices(len(changes)), np.zeros(len(network.node_ids))
        radios_of(network).enter_best(device, node, 0.0, free_backhaul, best)
        on = best.choices.served
        efficiency = network.efficiency_bits_per_j(on.device, on.rate_bps, powers_w(network, on))
        full_days, days = (
            network.full_lives_days(on.device, efficiency),
            network.battery_lives_days(on.device, efficiency),
        )
        moved = [DAYS_A_YEAR / (full or left or np.inf) for full, left in zip(full_days, days, strict=True)]
        changes[on.device] = np.maximum(changes[on.device], moved)
