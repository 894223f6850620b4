"""Search for the best integer allocation near the fractional one."""

from ssp_solver.access.choices import Choices
from ssp_solver.arrays import Ints, rank_within, sum_by
from ssp_solver.budget import Budget
from ssp_solver.certified.prices.column_generation import Relaxed
from ssp_solver.certified.prices.dual_bound import DualBound
from ssp_solver.certified.prices.free_mesh import with_free_mesh
from ssp_solver.certified.prices.master import Mix
from ssp_solver.certified.prices.subproblem import Subproblem
from ssp_solver.certified.rounding.blocks import fill_slots, find_slots
from ssp_solver.certified.rounding.carrying import Incumbent, carry
from ssp_solver.certified.rounding.selection import Selection
from ssp_solver.certified.rounding.shortlist import near_best
from ssp_solver.mesh.routing import route_along, route_greedily

_ROUND_UNTIL = 0.85
_LP_OPTIONS = 30
_MANY_SETS = 100
_MIP_OPTIONS = (60, 200, 600)


class Search:
    """Keeps the best allocation so far, and tries ever wider neighbourhoods of the relaxation's mix."""

    def __init__(self, subproblem: Subproblem, start: Incumbent, budget: Budget) -> None:
        self.subproblem, self.network, self.budget = subproblem, subproblem.network, budget
        self.best = start
        self._rounded: Mix | None = None

    @property
    def left_out(self) -> int:
        return len(self.network.device_ids) - self.best.served[1]

    def is_close(self, bound: float, gap: float | None = None) -> bool:
        scale = self.network.scale(self.best.routed.choices.is_served, bound)
        return bound - self.best.worth <= (gap or self.budget.gap) * scale

    def round_plainly(self, relaxed: Relaxed) -> None:
        """Round with no LP, for when time is short: take each device's largest share, and reuse the mix's schedule."""
        network, mix = self.network, relaxed.mix
        choices = mix.choices[rank_within(mix.choices.device, -mix.share) == 0]
        slot = find_slots(network, choices)
        choices = fill_slots(self.subproblem, choices, slot, relaxed.dual.duals.backhaul)
        nodes, relayed = len(network.node_ids), mix.choices.is_served
        room_bps = sum_by(mix.choices.node[relayed], (mix.share * mix.choices.mesh_loads_bps(network))[relayed], nodes)
        if routed := route_along(network, choices.within(network, room_bps), relaxed.flows_bps, relaxed.shares):
            self._keep(Incumbent.of(self.subproblem, routed, slot))

    def try_with_free_mesh(self) -> DualBound | None:
        """Price only the sub-channels, and keep the result if the mesh carries it. This needs no LP.

        Returns the bound at that price; None if the mesh is too busy for it to help, or some devices must be left out.
        """
        network, admitted = self.network, self.best.routed.choices.served.device
        if not len(admitted) or not (found := with_free_mesh(self.subproblem, admitted)):
            return None
        choices = found.choices[admitted].for_all(len(found.choices))
        slot = find_slots(network, choices)
        routed = route_greedily(network, fill_slots(self.subproblem, choices, slot, found.duals.backhaul))
        if routed.airtime <= 1 + 1e-12:
            self._keep(Incumbent.of(self.subproblem, routed, slot))
        return None if self.left_out else found

    def _keep(self, found: Incumbent) -> None:
        self.best = max(self.best, found, key=lambda incumbent: incumbent.rank)

    def round_by_lp(self, relaxed: Relaxed) -> None:
        if relaxed.mix is self._rounded or self.budget.spent(_ROUND_UNTIL):
            return
        self._rounded = relaxed.mix
        self.budget.report("choosing")
        selection = self._selection(relaxed, relaxed.mix.choices, _LP_OPTIONS)
        if (choices := selection.round_by_lp(self.budget, _ROUND_UNTIL)) is not None:
            self._finish(choices, None, relaxed)

    def round_by_mip(self, relaxed: Relaxed) -> None:
        """Widen the neighbourhood until the gap is met, or a wider one brings nothing."""
        if len(relaxed.send_sets) > _MANY_SETS:
            # Over so large a mesh a MIP takes long, and has only what rounding cost to win back.
            self.round_by_lp(relaxed)
            if relaxed.value - self.best.worth < 0.3 * self.budget.gap * self.subproblem.scale(self.best.worth):
                return
        for size in _MIP_OPTIONS:
            if self.is_close(relaxed.dual.bound) or self.budget.spent(_ROUND_UNTIL):
                return
            scale = self.subproblem.scale(self.best.worth)
            self.budget.report(
                "improving", (relaxed.dual.bound - self.best.worth) / (self.subproblem.scale(relaxed.value) or 1)
            )
            before = self.best.worth
            selection = self._selection(relaxed, Choices.join([self.best.routed.choices, relaxed.mix.choices]), size)
            if found := selection.round_by_mip(0.1 * self.budget.gap * scale, self.budget, _ROUND_UNTIL):
                self._finish(*found, relaxed)
            if size != _MIP_OPTIONS[0] and self.best.worth - before < 0.05 * self.budget.gap * scale:
                return

    def _selection(self, relaxed: Relaxed, listed: Choices, size: int) -> Selection:
        extra = near_best(self.subproblem, relaxed.dual, listed, size, relaxed.dual.bound - self.best.worth)
        return Selection(self.subproblem, relaxed, Choices.join([listed, extra]), self.left_out)

    def _finish(self, choices: Choices, slot: Ints | None, relaxed: Relaxed) -> None:
        """Fit the blocks into slots, and keep the result if it is the best so far."""
        slot = find_slots(self.network, choices) if slot is None else slot
        choices = fill_slots(self.subproblem, choices, slot, relaxed.dual.duals.backhaul)
        if self.subproblem.served(choices) >= self.best.served and (
            found := carry(self.subproblem, relaxed, choices, slot, self.budget)
        ):
            self._keep(found)
