"""Changing the fewest orders: all that still hold stay whole, and the other devices fit in around them.

A device is freed from its order when that has broken, when another needs its room, or when the total would otherwise
fall too far short. Those with most regret at the fresh prices go first.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ssp_solver.access.choices import Choices
from ssp_solver.access.packing import NO_SLOT
from ssp_solver.access.radios import powers_w, scores
from ssp_solver.arrays import Bools, Floats, Ints, rank_within
from ssp_solver.budget import Budget
from ssp_solver.certified.prices.column_generation import Relaxed
from ssp_solver.certified.prices.subproblem import Subproblem
from ssp_solver.certified.rounding.blocks import least_blocks
from ssp_solver.certified.rounding.carrying import Incumbent
from ssp_solver.certified.steadiness.backhaul import carry_as_before, with_spare_time
from ssp_solver.certified.steadiness.held import HeldOrders
from ssp_solver.certified.steadiness.holes import Blocks
from ssp_solver.certified.warm_start import WarmStart
from ssp_solver.mesh.routing import Transport, route, route_unchanged
from ssp_solver.results.plan import Plan

_UNTIL = 0.85
_DONORS_A_NODE = 3
_MUCH_MORE = 1.5
_DONORS_ANYWHERE = (0.005, 0.05)
"""As shares of all devices."""
_REGRET_TO_KEEP = (0.5, 0.2, 0.05)
"""As shares of the loss that is allowed. Once devices must move, it is better to leave room for drift."""
_STAYING = 0.1
"""The share of the allowed loss that may go on sparing freed devices a handover or another block."""


@dataclass(frozen=True)
class Repair:
    subproblem: Subproblem
    relaxed: Relaxed
    fresh: Incumbent
    previous: WarmStart
    held: HeldOrders
    allowed_loss: float

    def plan(self, budget: Budget) -> Plan | None:
        """None if no repair serves as many as the fresh allocation, within the allowed loss."""
        network, held = self.subproblem.network, self.held
        for free in self._ever_more_free():
            if budget.spent(_UNTIL) or not (placed := self._placed(free)):
                return None
            wanted, blocks, free = placed
            for transport, changed in self._transports(wanted, free, budget):
                power_w = np.where(changed, powers_w(network, transport.choices), held.power_w)
                if self.fresh.worth - scores(network, transport.choices, power_w).sum() <= self.allowed_loss:
                    return Plan(transport, blocks.slot, blocks.first, power_w)
        return None

    def _ever_more_free(self) -> Iterator[Bools]:
        network, held, dual = self.subproblem.network, self.held, self.relaxed.dual
        kept = held.choices[held.holds]
        paid = dual.duals.subchannel * kept.count + dual.duals.backhaul[kept.node] * kept.mesh_loads_bps(network)
        regret = np.maximum(dual.profit[kept.device] - scores(network, kept, held.power_w[kept.device]) + paid, 0)
        order = np.argsort(regret, kind="stable")
        staying = [(np.cumsum(regret[order]) <= share * self.allowed_loss).sum() for share in _REGRET_TO_KEEP]
        for stay in dict.fromkeys([len(kept), *staying]):
            free = np.ones(len(held.holds), dtype=bool)
            free[kept.device[order[:stay]]] = False
            yield free

    def _joining(self, free: Bools) -> Ints:
        """The free devices that it takes to serve as many as the fresh allocation: required ones, then the earlier."""
        required, candidates = (
            self.subproblem.network.required,
            np.flatnonzero(free & self.fresh.transport.choices.is_served),
        )
        candidates = candidates[np.lexsort((self.previous.slot[candidates] == NO_SLOT, ~required[candidates]))]
        missing = np.subtract(self.fresh.served, self.subproblem.served(self.held.choices[~free]))
        return candidates[: max(0, *missing)]

    def _placed(self, free: Bools) -> tuple[Choices, Blocks, Bools] | None:
        """Every device's choice and block. Those that had to give up sub-channels are free too."""
        subproblem, previous, backhaul = self.subproblem, self.previous, self.relaxed.dual.duals.backhaul
        network, joining = subproblem.network, self._joining(free)
        choices = Choices.join([self.held.choices[~free], self._best_for(joining)]).for_all(len(free))
        least = least_blocks(network, choices)
        old = previous.slot.copy(), previous.first_subchannel.copy(), previous.choices.count.copy()
        blocks = Blocks(network.slots, network.access.subchannels, *old)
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
        """The fresh choice; or, where that costs little, one at the device's own node, or within its own block."""
        fresh, old, duals = self.fresh.transport.choices[device], self.previous.choices[device], self.relaxed.dual.duals
        own_node, own_count = np.where(old.is_served, old.node, fresh.node), np.where(old.count, old.count, fresh.count)
        bonus = _STAYING * self.allowed_loss / max(len(device), 1)
        best, most = self.fresh.transport.choices[device], np.full(len(device), -np.inf)
        for node, count in (
            (own_node, own_count),
            (own_node, fresh.count),
            (fresh.node, own_count),
            (fresh.node, fresh.count),
        ):
            option, gross = self.subproblem.respond(device, node, count, duals.backhaul)
            profit = gross - duals.subchannel * option.count + bonus * ((node == own_node) + 0.5 * (count == own_count))
            best.put(profit > most, option[profit > most])
            most = np.maximum(most, profit)
        return best

    def _transports(self, wanted: Choices, free: Bools, budget: Budget) -> Iterator[tuple[Transport, Bools]]:
        """Each with the devices whose orders it changes: on the old schedule first, and then on a new one."""
        network, mesh = self.subproblem.network, self.subproblem.network.mesh
        elastic, least_bps = wanted.is_elastic(network), network.least_rate_bps
        on = wanted.served
        ceiling_bps = np.zeros(len(free))
        ceiling_bps[on.device] = self.subproblem.radios.curves(on).most_bps
        spare_bps = np.where(elastic & ~free & (ceiling_bps >= least_bps), wanted.rate_bps - least_bps, 0)
        old = self.held.choices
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
            if transport := carry_as_before(network, choices, floor_bps, self.held):
                yield transport, changed
        send_sets = [*self.previous.send_sets, *self.fresh.transport.shares]
        if transport := route_unchanged(network, wanted, send_sets, budget.left_s(_UNTIL) / 4):
            yield with_spare_time(mesh, transport), free
            return
        for share in _DONORS_ANYWHERE if elastic.any() else ():
            choices, floor_bps, changed = yielding(np.union1d(upstream, dearest[: 1 + int(share * len(free))]))
            if transport := route(
                replace(network, least_rate_bps=floor_bps), choices, send_sets, budget.left_s(_UNTIL)
            ):
                yield transport, changed

    def _upstream_of(self, nodes: Ints, spare_bps: Floats) -> Ints:
        """The devices with most to spare among those whose traffic passes each of these nodes."""
        sender, wanted = self.subproblem.network.mesh.sender.tolist(), set(nodes.tolist())
        passing = {
            (u, sender[link])
            for u in np.flatnonzero(spare_bps > 0).tolist()
            for links, _ in self.held.routes[u]
            for link in links
            if sender[link] in wanted
        }
        device, node = np.array(sorted(passing), dtype=np.int64).reshape(-1, 2).T
        return np.unique(device[rank_within(node, -spare_bps[device]) < _DONORS_A_NODE])
