"""Compare today's plan with the network after an outage, by an estimate or by a solve."""

from dataclasses import dataclass, replace

import numpy as np

from ssp_documents.allocation import AnyAllocation
from ssp_documents.assessment import Basis, Loss
from ssp_documents.state import NetworkState
from ssp_documents.summary import changes_a_year
from ssp_solver.arrays import Bools, Floats
from ssp_solver.assessment.outages import Outage
from ssp_solver.assessment.protocol import InReach
from ssp_solver.budget import CUT_SHORT
from ssp_solver.schemes import scheme_of


@dataclass(frozen=True)
class Outcome:
    """Every array has a row for each device."""

    is_served: Bools
    changes_per_year: Floats
    """Of batteries; 0 for a device that is not served."""
    reach: InReach
    basis: Basis
    is_cut_short: bool = False


class Losses:
    def __init__(self, state: NetworkState, plan: AnyAllocation) -> None:
        self.state, self.plan, self.access = state, plan, scheme_of(state).failing(state, plan)
        self.network = self.access.network
        self._row = {name: u for u, name in enumerate(self.network.device_ids)}
        self.now = self._outcome_of(plan, self.access.in_reach(self.network.mesh.connected))

    def estimated(self, outage: Outage, connected: Bools) -> Outcome:
        """Serve each device that is still in reach, as if there were room."""
        reach = self.access.in_reach(connected)
        if not outage.touches(self.plan):
            return replace(self.now, reach=reach, basis="unused")
        is_served = self.now.is_served & reach.can_be_served
        changes = self.access.moved_changes(connected, is_served, self.now.changes_per_year)
        return Outcome(is_served, changes, reach, "estimate")

    def solved(self, outage: Outage, reach: InReach, time_limit_s: float) -> Outcome:
        found = self.access.replanned(outage.applied_to(self.state), reach.can_be_served, time_limit_s)
        return self._outcome_of(found, reach)

    def loss(self, after: Outcome) -> Loss:
        stranded, stays = self.now.is_served & ~after.is_served, self.now.is_served & after.is_served
        return Loss(
            stranded=self._names(stranded),
            stranded_unheard=None if after.reach.is_unheard is None else self._names(stranded & after.reach.is_unheard),
            stranded_for_capacity=int((stranded & after.reach.can_be_served).sum()),
            served=int(after.is_served.sum()),
            battery_changes_per_year=after.changes_per_year.sum(),
            extra_battery_changes_per_year=(after.changes_per_year - self.now.changes_per_year)[stays].sum(),
            basis=after.basis,
        )

    def _names(self, marked: Bools) -> list[str]:
        return [self.network.device_ids[u] for u in np.flatnonzero(marked)]

    def _outcome_of(self, allocation: AnyAllocation, reach: InReach) -> Outcome:
        rows = np.array([self._row[one.id] for one in allocation.devices], dtype=np.int64)
        is_served, changes = np.zeros(len(self._row), dtype=bool), np.zeros(len(self._row))
        is_served[rows], changes[rows] = True, [*map(changes_a_year, allocation.devices)]
        return Outcome(is_served, changes, reach, "solve", CUT_SHORT in allocation.warnings)
