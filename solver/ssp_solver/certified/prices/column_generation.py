"""Column generation: find prices whose bound is close to what a fractional allocation reaches."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ssp_solver.access.choices import Choices
from ssp_solver.arrays import Floats
from ssp_solver.budget import Budget
from ssp_solver.certified.previous import Previous
from ssp_solver.certified.prices.clique_ascent import CliqueAscent, Seed
from ssp_solver.certified.prices.clique_relaxation import CliqueRelaxation
from ssp_solver.certified.prices.dual_bound import DualBound
from ssp_solver.certified.prices.master import Master, Mix, device_groups
from ssp_solver.certified.prices.subproblem import Duals, Subproblem
from ssp_solver.mesh.models import scheduler_for
from ssp_solver.mesh.protocol import Cliques, Shares
from ssp_solver.mesh.routing import Routed
from ssp_solver.radio.mesh import SendSet

_MOST_ROUNDS = 2000
_MANY_LINKS = 400
_MOST_SEEDS = 250
_IDLE_SETS_KEPT = 30
_STALL_ROUNDS = 6
_LONGER_WHEN_LARGE = 1.2
_LINKS_A_ROUND = 8000
"""The sets added in a round are this number divided by the master's links. More would slow a large mesh down."""
_SETS_WHEN_SHORT = 25
"""The sets added in a round where the first schedule is far from the best."""
_PROOF_GRACE_S = 0.2
_PAIRS_ONLY = "On so large a mesh the proof counts only the interference between pairs of sends"
_OVERRUN, _ROOMY, _PATIENCE = 1.2, 0.85, 4
"""If the first schedule takes this many frames, cliques are limited to this share of one after this many rounds."""
_USABLE_GAP = 0.06
_NEARBY = (0.95, 1.05)
_TRUST = 0.3
"""Dual smoothing: how far each round moves from the best prices so far towards the master's, which oscillate."""


@dataclass(frozen=True)
class Relaxed:
    """The fractional solution and its prices, which are the input to rounding."""

    dual: DualBound
    """The best prices. Where the proof was cut short, their bound is only an estimate."""
    mix: Mix
    value: float
    """The objective of the mix."""
    send_sets: list[SendSet]
    worth_unit: float
    flows_bps: dict[int, float]
    shares: dict[SendSet, float]
    """The schedule that carries `flows_bps`."""


class ColumnGeneration:
    """Rounds of column generation, which can be resumed for a closer bound."""

    def __init__(
        self, subproblem: Subproblem, start: Routed, may_leave_out: int, previous: Previous | None = None
    ) -> None:
        self.subproblem, self.mesh = subproblem, subproblem.network.mesh
        self.scheduler, self.may_leave_out = scheduler_for(self.mesh), may_leave_out
        self.cut_short: str | None = None
        """Why the bound on the heaviest set is loose, if it is."""
        self.stalled = False
        """Whether the master stopped improving before it reached the bound from cliques."""
        self.loose: DualBound | None = None
        """With `cut_short`: the loose bound that was proven at the best prices."""
        self._likely = np.ones(len(self.mesh.sender), dtype=bool)
        """The links among which rounds look for heavy sets."""
        self._overran: Shares = {}
        """The cliques' first schedule, if it was much too long and the master has had no other."""
        self.rng = np.random.default_rng(0)
        free = Duals(0.0, np.zeros(len(self.mesh.is_sink)), 0.0 if may_leave_out else math.inf)
        self.proof = self.best = replace(self._bound_at(free), proven=True)
        """The lowest proven bound, and the lowest estimate of one."""
        worth = float(subproblem.worth(start.choices).sum())
        worth_unit = max(subproblem.scale(worth), 1e-4 * subproblem.scale(self.best.bound)) / len(start.choices) or 1.0
        self.master = Master(subproblem, device_groups(subproblem), may_leave_out, worth_unit)
        self.master.offer(start.choices)
        self.master.offer(self.best.choices)
        is_busy = self._is_large_and_busy()
        self._cliques = self.scheduler.cliques() if is_busy else None
        # Cliques of sends are too loose for a head count, which must be exact.
        of_sends = self.scheduler.send_cliques() if is_busy and not subproblem.is_a_count else None
        self._ascent = CliqueAscent(subproblem, of_sends, may_leave_out, self.best, worth) if of_sends else None
        self._least_sets = _SETS_WHEN_SHORT if self._ascent else 4
        self._by_cliques = bool(self._cliques or self._ascent)
        self._relaxation = (
            CliqueRelaxation(subproblem, self._cliques, self.master, start, self.best) if self._cliques else None
        )
        self.master.lp.add_sets(start.shares)
        if not self._by_cliques:
            self._add_tree()
        self._is_cold, self._is_seeded = not (previous and previous.duals), False
        if previous and previous.duals:
            self._start_from(previous, previous.duals)
        self._relaxed = self._unmixed(start)

    def _unmixed(self, plan: Routed | Seed) -> Relaxed:
        mix, worth = Mix(plan.choices, np.ones(len(plan.choices))), float(self.subproblem.worth(plan.choices).sum())
        return Relaxed(self.proof, mix, worth, [*plan.shares], self.master.worth_unit, plan.flows_bps, plan.shares)

    def _add_tree(self) -> None:
        tree = self.mesh.first_hops
        self.master.lp.add_sets(self.scheduler.filled([*map(self.scheduler.alone, tree)], tree))

    def _is_large_and_busy(self) -> bool:
        """Check whether column generation alone would take many slow rounds to find the mesh's prices."""
        wanted_bps = self.best.choices.node_loads_bps(self.subproblem.network)
        # A head count must be exact, and flows that just fill their cliques leave its rounding no room.
        many = _MANY_LINKS * (5 if self.subproblem.is_a_count else 1)
        return len(self.mesh.sender) >= many and bool(wanted_bps @ self.mesh.airtime_s_per_bit > 1)

    def _seed(self, gap: float, budget: Budget, until: float, stage: str) -> None:
        """Take prices, a proof, bundles and sets from the cliques."""
        if self._ascent:
            self._seed_by_ascent(self._ascent, gap, budget, until)
            return
        assert self._cliques is not None
        assert self._relaxation is not None
        relaxation, self._is_seeded = self._relaxation, True
        if budget.is_hurried:
            # There will be no time for the master, so what the relaxation finds is all there is.
            until = 1.25 if self._cliques.are_close else 1.1
        if self._is_cold:
            relaxation.start_cold(self._relaxed.value, budget, 0.8 * until)
        relaxation.run(0.4 * gap, budget, (0.8 if self._cliques.are_close else 0.5) * until, stage)
        if budget.limit_hit and not (self._cliques.are_close or budget.spent(0.9 * until)):
            # The narrowed rounds below prove nothing, so a usable bound comes before them.
            relaxation.run(_USABLE_GAP, budget, 0.9 * until, stage)
        self.proof = self.best = min(self.proof, relaxation.proof, key=lambda dual: dual.bound)
        if not len(relaxation.lp.optimum.levels):
            return
        if not budget.spent(0.85 * until) and relaxation.narrow():
            relaxation.run(0.8 * gap, budget, (0.85 if budget.is_hurried else 0.65) * until, stage)
        # Keep this in case time runs out: it nearly fits the frame, and rates can be lowered until it does.
        self._relaxed = self._adopt(relaxation, self._cliques, budget)
        self._overran = self._relaxed.shares if sum(self._relaxed.shares.values()) > _OVERRUN else {}

    def _seed_with_room(self, budget: Budget, until: float) -> None:
        """Flows that fill their cliques did not fit the frame. Let the master mix them with flows that leave room."""
        assert self._cliques is not None
        assert self._relaxation is not None
        self.master.lp.add_sets(self._overran)
        self._overran, self._least_sets = {}, _SETS_WHEN_SHORT
        self._relaxation.lp.limit_cliques(_ROOMY)
        if self._relaxation.lp.solve(budget.left_s(until), dual=True):
            self.master.lp.add_sets(self._adopt(self._relaxation, self._cliques, budget).shares)

    def _adopt(self, relaxation: CliqueRelaxation, cliques: Cliques, budget: Budget) -> Relaxed:
        """Schedule the relaxation's flows, and offer the master those sets and its bundles."""
        flows_bps, master = relaxation.lp.flows_bps(), relaxation.master
        shares = cliques.schedule(flows_bps)
        sets = self.scheduler.filled(_longest_that_cover(shares), sorted(flows_bps, key=lambda link: -flows_bps[link]))
        if not budget.spent():
            self.master.adopt(master)
            self.master.lp.add_sets(sets)
        return Relaxed(self.proof, master.mix(), master.value, sets, master.worth_unit, flows_bps, shares)

    def _seed_by_ascent(self, ascent: CliqueAscent, gap: float, budget: Budget, until: float) -> None:
        self._is_seeded = True
        if budget.is_hurried:
            # There is no time for the steps and a schedule, so start from the quickest paths.
            self._add_tree()
            return
        ascent.run(gap, budget, 0.6 * until)
        self.proof = self.best = min(self.proof, ascent.proof, key=lambda dual: dual.bound)
        for seed in () if budget.spent() else ascent.seeds():
            # Keep this in case time runs out: rates can be lowered until it fits the frame.
            self._relaxed = self._unmixed(seed)
            if budget.spent(until):
                return
            self.master.lp.add_sets(seed.shares)
        self._likely = ascent.likely_links()
        for choices in () if budget.spent() else ascent.bundles():
            self.master.offer(choices)

    def _start_from(self, previous: Previous, duals: Duals) -> None:
        """Offer the master the earlier decision, and what devices would now choose at about the earlier prices."""
        self.master.lp.add_sets(previous.send_sets)
        duals = replace(duals, admission=duals.admission if self.may_leave_out else math.inf)
        cliques = previous.allocation.prices and previous.allocation.prices.cliques
        if cliques and (pricer := self._relaxation or self._ascent):
            pricer.start_from(duals, cliques)
            self.proof = dual = pricer.proof
        else:
            weights, self._is_cold = self.mesh.link_weights(duals.backhaul), True
            found = [*self.scheduler.heavy_sets(weights, previous.send_sets, self.rng), *previous.send_sets]
            dual = self._bound_at(duals, max((self.mesh.weight_of(links, weights) for links in found), default=0))
        self.best = min(self.best, dual, key=lambda dual: dual.bound)
        old = previous.choices.served
        curves = self.subproblem.radios.curves(old)
        least_bps, most_bps = curves.least_bps, curves.most_bps
        still_possible = old.at(np.clip(old.rate_bps, least_bps, most_bps))[most_bps >= least_bps]
        stay_out = Choices.left_out(np.flatnonzero(~previous.choices.is_served & bool(self.may_leave_out)))
        self.master.offer(Choices.join([dual.choices, stay_out, still_possible]).for_all(len(dual.choices)))
        self.master.offer(dual.choices)
        for factor in _NEARBY:
            self.master.offer(self.subproblem.best(replace(duals, backhaul=factor * duals.backhaul))[0])

    def run(self, gap: float, budget: Budget, until: float, stage: str, enough: float = 0.0) -> Relaxed:
        """Run rounds until the proven bound is within a relative `gap`, or an absolute `enough`, of the master's value.

        Rounds stop once `until` of the time limit has passed, and the proof may take a little longer.
        """
        lp, trust, values = self.master.lp, _TRUST, list[float]()
        until *= _LONGER_WHEN_LARGE if self._by_cliques else 1
        if self._by_cliques and self._is_cold and not self._is_seeded:
            self._seed(gap, budget, until, stage)
        for _ in range(_MOST_ROUNDS):
            if budget.spent(until) or not lp.solve(budget.left_s(until)):
                budget.spent(until)
                break
            self._remember()
            value = self.master.value
            slack = self._slack(gap, value, enough)
            values.append(value)
            self._reweigh_best()
            budget.report(stage, (self.best.bound - value) / (self.subproblem.scale(self.best.bound) or 1))
            if self._by_cliques and not self._is_seeded and self.proof.bound - value > slack:
                self._seed(gap, budget, until, stage)
                continue
            if self.best.bound - value <= 0.8 * slack < self.proof.bound - value:
                self._prove(0.1 * slack, budget, until)
            if self.proof.bound - value <= slack or (self.cut_short and self.best.bound - value <= slack):
                break
            if self._overran and len(values) >= _PATIENCE:
                self._seed_with_room(budget, until)
                continue
            gained = value - values[-_STALL_ROUNDS] if len(values) > _STALL_ROUNDS else math.inf
            if self._is_seeded and gained < 0.05 * (self.proof.bound - value - slack):
                self.stalled = True
                break
            self.master.drop_idle_columns()
            if self._round(trust):
                trust = _TRUST
            elif trust < 0.99:
                trust = min(0.999, 2 * trust)
            elif self.best.proven:
                break
            else:
                self._prove(0.1 * slack, budget, until)
        if self.proof.bound - self._relaxed.value > self._slack(gap, self._relaxed.value, enough):
            self._prove(0.1 * (self.best.bound - self._relaxed.value), budget, until)
        return replace(self._relaxed, dual=self.best if self.cut_short else self.proof)

    def _slack(self, gap: float, value: float, enough: float) -> float:
        # On a large mesh rounding costs little and rounds are slow, so pricing may use more of the gap.
        return max((1.7 if self._by_cliques else 1) * gap * self.subproblem.scale(value), enough)

    def _remember(self) -> None:
        master = self.master
        in_use = master.sets_by_share()
        sets = list(dict.fromkeys([*in_use, *master.lp.sets]))
        sets = sets[: len(in_use) + _IDLE_SETS_KEPT] if self._by_cliques else sets
        self._relaxed = Relaxed(
            self.proof, master.mix(), master.value, sets, master.worth_unit, master.lp.flows_bps(), master.lp.shares()
        )

    def _bound_at(self, duals: Duals, heaviest: float = 0.0) -> DualBound:
        return DualBound.at(self.subproblem, duals, self.may_leave_out, heaviest)

    def _round(self, trust: float) -> bool:
        """Generate device and schedule columns at smoothed prices. Returns whether the master gained any."""
        masters = self.master.duals()
        duals = self.best.duals.blend(masters, trust)
        weights, dual_weights = self.mesh.link_weights(duals.backhaul), self.mesh.link_weights(masters.backhaul)
        weights *= self._likely
        in_use = self.master.sets_by_share()
        starts = [in_use[i] for i in self.rng.permutation(len(in_use))]
        found = self.scheduler.heavy_sets(weights, starts, self.rng)
        dual = self._bound_at(
            duals, max((self.mesh.weight_of(links, weights) for links in [*found, *in_use]), default=0.0)
        )
        if dual.bound < self.best.bound:
            self.best = dual
        helpful = self._improving(found, dual_weights)
        helpful = helpful[: max(self._least_sets, _LINKS_A_ROUND // max(len(self.master.lp.links), 1))]
        return bool(len(self.master.offer(dual.choices, least_gain=0.0)) + self.master.lp.add_sets(helpful))

    def _improving(self, send_sets: Sequence[SendSet], dual_weights: Floats) -> list[SendSet]:
        spare = sorted(self.master.lp.links, key=lambda link: -dual_weights[link])
        price = self.master.airtime_price * (1 + 1e-7)
        return [
            links
            for links in self.scheduler.filled(send_sets, spare)
            if self.mesh.weight_of(links, dual_weights) > price
        ]

    def _reweigh_best(self) -> None:
        """Raise the best estimated bound if a heavier send set has been found since."""
        if not self.best.proven:
            weights = self.mesh.link_weights(self.best.duals.backhaul)
            heaviest = max((self.mesh.weight_of(links, weights) for links in self.master.sets_by_share()), default=0.0)
            self.best = replace(self.best, heaviest=max(heaviest, self.best.heaviest))

    def _prove(self, slack: float, budget: Budget, until: float) -> None:
        if self.best.proven:
            return
        if self._ascent:
            self.best, self.cut_short = replace(self.best, proven=True), _PAIRS_ONLY
            return
        weights = self.mesh.link_weights(self.best.duals.backhaul)
        found = self.scheduler.heaviest_set(weights, max(slack, 0.0), budget.left_s(until + 0.1) + _PROOF_GRACE_S)
        budget.spent(until + 0.1)
        self.master.lp.add_sets([found.sends])
        proof = replace(self.best, heaviest=found.bound, proven=True, regions=found.regions)
        self.proof = min(self.proof, proof, key=lambda dual: dual.bound)
        is_loose = found.bound > max(self.best.heaviest, self.mesh.weight_of(found.sends, weights)) + 2 * slack
        self.cut_short = found.cut_short if is_loose else None
        # The prices may be good although their bound is loose, so keep their estimate.
        self.best = replace(self.best, proven=True) if self.cut_short else proof
        self.loose = proof if self.cut_short else None


def _longest_that_cover(shares: Shares) -> list[SendSet]:
    """Pick a schedule's longest sets, and enough others to cover every send. Each adds a dense column."""
    sets, seen = list[SendSet](), set[int]()
    for sends in sorted(shares, key=lambda sends: -shares[sends]):
        if len(sets) < _MOST_SEEDS or not seen.issuperset(sends):
            sets.append(sends)
            seen.update(sends)
    return sets
