"""Repair an allocation: keep the orders that still work, and fit the other devices in around them.

A device is freed from its order when that has broken, when another needs its room, or when the total would otherwise
fall too far short. Those with most regret at the fresh prices go first.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ssp_solver.access.choices import Choices
from ssp_solver.access.packing import NO_SLOT
from ssp_solver.access.radios import powers_w, scores
from ssp_solver.arrays import Bools, Floats, Ints, rank_within
from ssp_solver.budget import Budget
from ssp_solver.certified.method import Work
from ssp_solver.certified.previous import Previous
from ssp_solver.certified.prices.column_generation import Relaxed
from ssp_solver.certified.prices.subproblem import Subproblem
from ssp_solver.certified.rounding.blocks import least_blocks
from ssp_solver.certified.rounding.carrying import Incumbent
from ssp_solver.certified.steadiness.backhaul import carry_as_before, with_spare_time
from ssp_solver.certified.steadiness.windows import Blocks
from ssp_solver.mesh.routing import Routed, route, route_unchanged
from ssp_solver.radio.objective import OBJECTIVES
from ssp_solver.results.plan import Plan

_UNTIL = 0.85
_DONORS_A_NODE = 3
_MUCH_MORE = 1.5
_DONORS_ANYWHERE = (0.005, 0.05)
"""How many devices may be slowed down to make room on the mesh, as shares of all devices."""
_REGRET_TO_KEEP = (0.5, 0.2, 0.05)
"""The total regret of the orders kept, as shares of the allowed loss. The rest leaves room for later drift."""
_STAYING = 0.1
"""The share of the allowed loss that may be spent on keeping freed devices at their node or in their block."""


@dataclass(frozen=True)
class Repair:
    subproblem: Subproblem
    relaxed: Relaxed
    fresh: Incumbent
    previous: Previous
    allowed_loss: float

    @classmethod
    def of(cls, work: Work, previous: Previous, tolerance: float) -> "Repair":
        network, fresh = previous.network, work.best
        weight = float(network.weight[fresh.routed.choices.is_served].sum())
        allowed_loss = OBJECTIVES[network.objective].loss_at(tolerance, fresh.worth, weight)
        return cls(work.subproblem, work.relaxed, fresh, previous, allowed_loss)

    def plan(self, budget: Budget) -> Plan | None:
        """Return the repaired plan, or None if none serves as many as the fresh one within the allowed loss."""
        network, previous = self.subproblem.network, self.previous
        for free in self._ever_more_free():
            if budget.spent(_UNTIL) or not (placed := self._placed(free)):
                return None
            wanted, blocks, free = placed
            for routed, changed in self.routings(wanted, free, budget):
                power_w = np.where(changed, powers_w(network, routed.choices), previous.power_w)
                if self.fresh.worth - scores(network, routed.choices, power_w).sum() <= self.allowed_loss:
                    return Plan(routed, blocks.slot, blocks.first, power_w)
        return None

    def _ever_more_free(self) -> Iterator[Bools]:
        network, previous, dual = self.subproblem.network, self.previous, self.relaxed.dual
        kept = previous.choices[previous.holds]
        paid = dual.duals.subchannel * kept.count + dual.duals.backhaul[kept.node] * kept.mesh_loads_bps(network)
        regret = np.maximum(dual.profit[kept.device] - scores(network, kept, previous.power_w[kept.device]) + paid, 0)
        order = np.argsort(regret, kind="stable")
        staying = [(np.cumsum(regret[order]) <= share * self.allowed_loss).sum() for share in _REGRET_TO_KEEP]
        for stay in dict.fromkeys([len(kept), *staying]):
            free = np.ones(len(previous.holds), dtype=bool)
            free[kept.device[order[:stay]]] = False
            yield free

    def _joining(self, free: Bools) -> Ints:
        """Pick enough free devices to serve as many as the fresh allocation: required first, then previously served."""
        required = self.subproblem.network.required
        waiting = np.flatnonzero(free & self.fresh.routed.choices.is_served)
        waiting = waiting[np.lexsort((self.previous.slot[waiting] == NO_SLOT, ~required[waiting]))]
        missing = np.subtract(self.fresh.served, self.subproblem.served(self.previous.choices[~free]))
        return waiting[: max(0, *missing)]

    def _placed(self, free: Bools) -> tuple[Choices, Blocks, Bools] | None:
        """Give every device a choice and a block. The returned mask also frees those that gave up sub-channels."""
        subproblem, previous, backhaul = self.subproblem, self.previous, self.relaxed.dual.duals.backhaul
        network, joining = subproblem.network, self._joining(free)
        choices = Choices.join([self.previous.choices[~free], self._best_for(joining)]).for_all(len(free))
        least = least_blocks(network, choices)
        blocks = Blocks(previous)
        blocks.release(np.flatnonzero(~choices.is_served | (free & (blocks.count < least))))
        blocks.count[joining] = np.minimum(blocks.count, choices.count)[joining]
        free, seeking = free.copy(), joining[(blocks.count < choices.count)[joining]]
        for u in seeking[np.lexsort((-least[seeking], blocks.count[seeking] > 0))].tolist():
            at_least = max(least[u], blocks.count[u])
            blocks.release(u)
            if (donor := blocks.place(u, at_least, choices.count[u], blocks.count - least)) is None:
                return None
            free[donor] = True
        on = choices[free & choices.is_served]
        # Near its best rate a device's profit is flat, so prices alone would say little about the rate to take.
        cap_bps = np.where(on.is_elastic(network), on.rate_bps, np.inf)
        within = subproblem.radios.respond(on.device, on.node, blocks.count[on.device], 0 * backhaul, cap_bps)
        choices.put(on.device, within[0])
        return choices, blocks, free

    def _best_for(self, device: Ints) -> Choices:
        """Take the fresh choice, but keep the device's old node or block size where that costs little."""
        fresh, old, duals = self.fresh.routed.choices[device], self.previous.choices[device], self.relaxed.dual.duals
        own_node, own_count = np.where(old.is_served, old.node, fresh.node), np.where(old.count, old.count, fresh.count)
        bonus = _STAYING * self.allowed_loss / max(len(device), 1)
        best, most = self.fresh.routed.choices[device], np.full(len(device), -np.inf)
        for node, count in itertools.product((own_node, fresh.node), (own_count, fresh.count)):
            option, gross = self.subproblem.respond(device, node, count, duals.backhaul)
            profit = gross - duals.subchannel * option.count + bonus * ((node == own_node) + 0.5 * (count == own_count))
            best.put(profit > most, option[profit > most])
            most = np.maximum(most, profit)
        return best

    def routings(self, wanted: Choices, free: Bools, budget: Budget) -> Iterator[tuple[Routed, Bools]]:
        """Yield routings, each with the devices whose orders it changes: on the old schedule, then on new ones."""
        network, mesh = self.subproblem.network, self.subproblem.network.mesh
        elastic, least_bps = wanted.is_elastic(network), network.least_rate_bps
        on = wanted.served
        ceiling_bps = np.zeros(len(free))
        ceiling_bps[on.device] = self.subproblem.radios.curves(on).most_bps
        spare_bps = np.where(elastic & ~free & (ceiling_bps >= least_bps), wanted.rate_bps - least_bps, 0)
        old = self.previous.choices
        arrives = (wanted.node != old.node) | (wanted.rate_bps > _MUCH_MORE * old.rate_bps) | ~elastic
        upstream = self._upstream_of(wanted.node[free & wanted.is_served & arrives], spare_bps)
        dearest = np.argsort(-spare_bps * mesh.airtime_s_per_bit[wanted.node], kind="stable")[
            : np.count_nonzero(spare_bps)
        ]

        def yielding(donors: Ints) -> tuple[Choices, Floats, Bools]:
            changed, rate_bps = free.copy(), wanted.rate_bps.copy()
            changed[donors] = True
            # A rate that differs at all frees the device's routes.
            rate_bps[donors] = np.maximum(0.999 * np.minimum(rate_bps, ceiling_bps), least_bps)[donors]
            return wanted.at(rate_bps), np.where(changed & elastic, least_bps, rate_bps), changed

        for donors in [upstream[:0], upstream][: 1 + bool(len(upstream))]:
            choices, floor_bps, changed = yielding(donors)
            if routed := carry_as_before(network, choices, floor_bps, self.previous.routed):
                yield routed, changed
        send_sets = [*self.previous.send_sets, *self.fresh.routed.shares]
        if routed := route_unchanged(network, wanted, send_sets, budget.left_s(_UNTIL) / 4):
            yield with_spare_time(mesh, routed), free
            return
        for share in _DONORS_ANYWHERE if elastic.any() else ():
            choices, floor_bps, changed = yielding(np.union1d(upstream, dearest[: 1 + int(share * len(free))]))
            if routed := route(replace(network, least_rate_bps=floor_bps), choices, send_sets, budget.left_s(_UNTIL)):
                yield routed, changed

    def _upstream_of(self, nodes: Ints, spare_bps: Floats) -> Ints:
        """Pick the devices with the most rate to spare among those whose traffic passes each of these nodes."""
        sender, wanted = self.subproblem.network.mesh.sender.tolist(), set(nodes.tolist())
        passing = {
            (u, sender[link])
            for u in np.flatnonzero(spare_bps > 0).tolist()
            for links, _ in self.previous.routed.routes[u]
            for link in links
            if sender[link] in wanted
        }
        device, node = np.array(sorted(passing), dtype=np.int64).reshape(-1, 2).T
        return np.unique(device[rank_within(node, -spare_bps[device]) < _DONORS_A_NODE])
