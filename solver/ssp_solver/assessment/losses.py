"""Compare today's plan with the network after an outage, by an estimate or by a solve."""

from dataclasses import dataclass, replace

import numpy as np

from ssp_documents.allocation import Allocation
from ssp_documents.assessment import Basis, Loss
from ssp_documents.state import NetworkState
from ssp_documents.units import DAYS_A_YEAR
from ssp_solver.access.choices import BestChoices
from ssp_solver.access.radios import powers_w, radios_of
from ssp_solver.arrays import Bools, Floats, Ints
from ssp_solver.assessment.outages import Outage
from ssp_solver.budget import CUT_SHORT, Budget
from ssp_solver.radio.network import Network
from ssp_solver.schemes import solve


@dataclass(frozen=True)
class Outcome:
    """Every array has a row for each device."""

    is_served: Bools
    changes_per_year: Floats
    """Of batteries; 0 for a device that is not served."""
    is_in_reach: Bools
    basis: Basis
    is_cut_short: bool = False


def _changes_per_year(battery_days: float | None) -> float:
    return DAYS_A_YEAR / battery_days if battery_days else 0.0


class Losses:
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
        self.now = self._outcome_of(plan, self._in_reach(self.network.mesh.connected))

    def estimated(self, outage: Outage, connected: Bools) -> Outcome:
        """Move each device that loses its node to the strongest one left, as if there were room."""
        is_in_reach = self._in_reach(connected)
        if not outage.touches(self.plan):
            return replace(self.now, is_in_reach=is_in_reach, basis="unused")
        is_served = self.now.is_served & is_in_reach
        changes, moving = self.now.changes_per_year * is_served, np.flatnonzero(is_served & ~connected[self._node])
        for network in (self.network, self.farthest):
            if len(moving):
                node = self._strongest_of(moving, connected)
                fits = self._reaches(network, moving, node)
                self._price_moves(network, moving[fits], node[fits], changes)
                moving = moving[~fits]
        return Outcome(is_served, changes, is_in_reach, "estimate")

    def solved(self, outage: Outage, is_in_reach: Bools, time_limit_s: float) -> Outcome:
        """Start from today's plan and frame. If that leaves out a device in reach, solve afresh, as `solve` would."""
        state, clock = outage.applied_to(self.state), Budget(time_limit_s=time_limit_s)
        found = None
        if not (is_in_reach & ~self.now.is_served).any():
            same_frame = state.model_copy(update={"access": state.access.model_copy(update={"slots": self.plan.slots})})
            found = solve(same_frame, start=self.plan, time_limit_s=time_limit_s / 2)
        if found is None or len(found.devices) < is_in_reach.sum():
            found = solve(state, time_limit_s=max(clock.left_s(), 1e-3))
        return self._outcome_of(found, is_in_reach)

    def loss(self, after: Outcome) -> Loss:
        stranded, stays = self.now.is_served & ~after.is_served, self.now.is_served & after.is_served
        return Loss(
            stranded=[self.network.device_ids[u] for u in np.flatnonzero(stranded)],
            stranded_for_capacity=int((stranded & after.is_in_reach).sum()),
            served=int(after.is_served.sum()),
            battery_changes_per_year=after.changes_per_year.sum(),
            extra_battery_changes_per_year=(after.changes_per_year - self.now.changes_per_year)[stays].sum(),
            basis=after.basis,
        )

    def _outcome_of(self, allocation: Allocation, is_in_reach: Bools) -> Outcome:
        rows, is_served = self.network.rows_in(allocation.devices), np.zeros_like(is_in_reach)
        changes = np.zeros(len(is_in_reach))
        is_served[rows], changes[rows] = True, [_changes_per_year(one.battery_days) for one in allocation.devices]
        return Outcome(is_served, changes, is_in_reach, "solve", CUT_SHORT in allocation.warnings)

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
        moved = [*map(_changes_per_year, network.battery_lives_days(on.device, efficiency))]
        changes[on.device] = np.maximum(changes[on.device], moved)
