"""Change few orders where devices sleep, and never give a device a block that another may still hold.

First a target is laid out, as if every device heard its order at once. It uses moves that need few acknowledgements: a
device changes within its own block, takes free sub-channels, or takes what a neighbour gives up. Only where none of
those will do are other devices moved out of its way.
Then each device whose target is not yet free stays in its own block, or waits. A later plan completes its move.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssp_solver.access.choices import Choices
from ssp_solver.access.packing import NO_SLOT
from ssp_solver.access.radios import scores
from ssp_solver.arrays import Bools, Floats, Ints
from ssp_solver.budget import Budget
from ssp_solver.certified.steadiness.repair import Repair
from ssp_solver.certified.steadiness.windows import NOBODY, Intervals, Line, Windows

_UNTIL = 0.85
_WIDTHS_TRIED, _RUNS_TRIED = 8, 5
_MOST_ROUNDS = 8
_AIM = 0.6
"""Once orders must change, go on until this share of the allowed loss is left. The rest is for later drift."""
_ORDER_COST = 0.3
"""What a further order, or a wait, must earn, as a share of the allowed loss of an average device."""
_MOST_DONORS = 300
"""Only this many devices, those that lose least, are asked to shrink for any one other."""


@dataclass(frozen=True)
class Menu:
    """Each device's best choice within each of a few widths. The arrays have a row for each device."""

    choices: Choices
    """Flat."""
    count: Ints
    score: Floats
    gross: Floats
    """The score less the price of its load on the mesh; −∞ for a choice that does not work."""

    def pick(self, device: Ints, option: Ints) -> Choices:
        return self.choices[device * self.count.shape[1] + option]

    def best_within(self, device: Ints, count: Ints) -> tuple[Ints, Bools]:
        """The best option of at most this width, and whether there is one."""
        gross = np.where(self.count[device] <= count[:, None], self.gross[device], -np.inf)
        return gross.argmax(axis=1), np.isfinite(gross.max(axis=1, initial=-np.inf))


@dataclass
class Layout:
    """Every device's choice and block. One that is not `changed` keeps its order whole."""

    choices: Choices
    start: Ints
    changed: Bools
    score: Floats

    @property
    def blocks(self) -> Intervals:
        on = np.flatnonzero(self.choices.is_served)
        return Intervals(on, self.start[on], self.start[on] + self.choices.count[on])

    def copy(self) -> "Layout":
        return Layout(Choices.join([self.choices]), self.start.copy(), self.changed.copy(), self.score.copy())

    def differs_from(self, other: "Layout") -> bool:
        return not all(map(np.array_equal, self.blocks, other.blocks))

    def give(self, menu: Menu, device: Ints, option: Ints, start: Ints) -> None:
        self.choices.put(device, menu.pick(device, option))
        self.start[device], self.changed[device], self.score[device] = start, True, menu.score[device, option]

    def leave_out(self, device: Ints) -> None:
        self.choices.put(device, Choices.left_out(device))
        self.changed[device], self.score[device] = True, 0

    def take_from(self, other: "Layout", device: Ints) -> None:
        self.choices.put(device, other.choices[device])
        self.start[device], self.changed[device] = other.start[device], other.changed[device]
        self.score[device] = other.score[device]


@dataclass(frozen=True)
class SleeperRepair:
    repair: Repair
    line: Line
    reserved: Intervals
    """The blocks that sleeping devices may hold."""
    stored: Bools
    """The devices whose order must stay if it works."""
    follows_fresh: bool = False
    """Put every device at its fresh node, at no more than its fresh rate. The mesh is then sure to carry them."""

    def lay_out(self, budget: Budget, *, improves: bool) -> tuple[Layout, Layout]:
        """Returns what can be ordered now, and the target. Unless it `improves`, only broken orders are replaced."""
        in_place = self._within_own_blocks()
        # Moves can wait for each other in a circle. Without improving or displacing devices, they cannot.
        for may_improve, may_displace in dict.fromkeys(
            [(improves, True), (improves, False), (False, True), (False, False)]
        ):
            target = in_place.copy()
            self._admit(target, may_displace)
            if may_improve:
                self._improve(target, budget, may_displace)
            if _is_reachable(in_place, target):
                break
        return _one_round(in_place, target, self.reserved), target

    def _within_own_blocks(self) -> Layout:
        """Keep the orders that work, and replace the others with the best that fits the same block."""
        repair, network = self.repair, self.repair.subproblem.network
        old, fresh, holds = repair.previous.choices, repair.fresh.routed.choices, repair.previous.holds
        if self.follows_fresh:
            holds = holds & (
                self.stored
                | ((old.node == fresh.node) & (old.mesh_loads_bps(network) <= fresh.mesh_loads_bps(network)))
            )
        kept = old[holds].for_all(len(holds))
        start = self.line.position(repair.previous.slot, repair.previous.first_subchannel)
        layout = Layout(kept, start, ~holds, scores(network, kept, repair.previous.power_w))
        if len(broken := np.flatnonzero(~holds & (repair.previous.slot != NO_SLOT))):
            option, works = self._menu.best_within(broken, old.count[broken])
            layout.give(self._menu, broken[works], option[works], start[broken[works]])
        return layout

    def _admit(self, layout: Layout, may_displace: bool) -> None:
        """Find blocks for more devices, until as many are served as in the fresh plan."""
        subproblem, fresh = self.repair.subproblem, self.repair.fresh
        required, is_fresh = subproblem.network.required, fresh.routed.choices.is_served
        seekers, too_wide = np.flatnonzero(is_fresh & ~layout.choices.is_served), self.line.width + 1
        for u in seekers[np.lexsort((self.repair.previous.slot[seekers] == NO_SLOT, ~required[seekers]))].tolist():
            lacking = np.subtract(fresh.served, subproblem.served(layout.choices))
            if lacking[0] > 0 and required[u]:
                if not self._find_block(layout, u, may_displace) and self._evict_for(layout, u):
                    self._find_block(layout, u, may_displace)
            elif lacking[1] > 0 and self._least(u) < too_wide and not self._find_block(layout, u, may_displace):
                too_wide = self._least(u)

    def _least(self, device: int) -> int:
        return int(self._menu.count[device][np.isfinite(self._menu.gross[device])].min(initial=self.line.width + 1))

    def _find_block(self, layout: Layout, device: int, may_displace: bool) -> bool:
        return self._move(layout, device) or (
            may_displace and self._displace_others(layout, device, self._least(device), _RUNS_TRIED)
        )

    def _displace_others(self, layout: Layout, device: int, size: int, tries: int) -> bool:
        """Give the device a run of this size, and move those who are in it. One that is served must gain by it."""
        (option,), (works,) = self._menu.best_within(np.array([device]), np.array([size]))
        others, is_served = layout.blocks.without(device), layout.choices.is_served[device]
        cost = np.where(self.stored, np.inf, layout.choices.count**2)
        for start in self.line.least_crowded(others, size, cost)[: tries * works]:
            trial, displaced = layout.copy(), others.owner[(others.start < start + size) & (others.end > start)]
            trial.leave_out(displaced)
            trial.give(self._menu, np.array([device]), np.array([option]), np.array([start]))
            # They cannot have its old block, which it leaves only after they have left theirs.
            if not all(self._move(trial, other, layout.blocks.only(device)) for other in displaced.tolist()):
                continue
            if not is_served or (trial.score - layout.score).sum() > self._order_cost * (1 + 2 * len(displaced)):
                layout.take_from(trial, np.arange(len(cost)))
                return True
        return False

    def _evict_for(self, layout: Layout, device: int) -> bool:
        """Leave out a device that is not required, and whose block is wide enough for this one."""
        victims = np.flatnonzero(
            (layout.choices.count >= self._least(device)) & ~self.repair.subproblem.network.required
        )
        is_fresh = self.repair.fresh.routed.choices.is_served
        layout.leave_out(victims[np.lexsort((layout.score[victims], is_fresh[victims]))[:1]])
        return bool(len(victims))

    def _improve(self, layout: Layout, budget: Budget, may_displace: bool) -> None:
        """If the total falls too far short of the fresh plan's, move the devices that would gain most."""
        repair = self.repair
        fresh_score = scores(repair.subproblem.network, repair.fresh.routed.choices)

        def shortfall() -> float:
            return float((fresh_score - layout.score)[~self.stored].sum())

        if shortfall() <= repair.allowed_loss:
            return
        regret = np.where(np.isfinite(self._menu.gross), self._menu.score, -np.inf).max(axis=1) - layout.score
        hopeful = np.flatnonzero(layout.choices.is_served & ~self.stored & (regret > self._order_cost))
        for u in hopeful[np.argsort(-regret[hopeful], kind="stable")].tolist():
            if shortfall() <= _AIM * repair.allowed_loss or budget.spent(_UNTIL):
                return
            self._move(layout, u)
        # Free sub-channels may be too scattered for the devices that the fresh plan gives wide blocks.
        regret, wanted = fresh_score - layout.score, repair.fresh.routed.choices.count
        hopeful = hopeful[may_displace & (wanted > layout.choices.count)[hopeful]]
        for u in hopeful[np.argsort(-regret[hopeful], kind="stable")].tolist():
            if shortfall() <= repair.allowed_loss or budget.spent(_UNTIL):
                return
            self._displace_others(layout, u, int(wanted[u]), 1)

    @property
    def _order_cost(self) -> float:
        return _ORDER_COST * self.repair.allowed_loss / max(self.repair.fresh.served[1], 1)

    def _move(self, layout: Layout, device: int, barred: Intervals | None = None) -> bool:
        """Give the device its best window. One that is served moves only if the total gains by it."""
        menu, others, is_served = self._menu, layout.blocks.without(device), layout.choices.is_served[device]
        if barred:
            others = others.joined(barred._replace(owner=np.full(len(barred.owner), NOBODY)))
        profits = menu.gross[device] - self.repair.relaxed.dual.duals.subchannel * menu.count[device]
        windows = Windows.in_gaps(self.line.gaps(others.joined(self.reserved.without(device))), 0)
        found = windows.best_for(menu.count[device], profits)
        # A device with no order takes what is free now, however narrow, rather than wait.
        if is_served or not found:
            gaps = self.line.gaps(others)
            donated = Windows.beside_donors(
                gaps, layout.start, layout.choices.count, menu.count, self._costs_of_shrinking(layout)
            )
            windows = Windows.join([windows, Windows.in_gaps(gaps, self._order_cost), *donated])
            found = windows.best_for(menu.count[device], menu.gross[device] if is_served else profits)
        if not found:
            return False
        window, option = Windows._make(column[found[0] : found[0] + 1] for column in windows), found[1]
        donor = window.donor[window.donor != NOBODY]
        donor_option = window.donor_option[: len(donor)]
        gain = (
            menu.score[device, option]
            - layout.score[device]
            + (menu.score[donor, donor_option] - layout.score[donor]).sum()
        )
        if is_served and not gain > self._order_cost * (1 + len(donor)):
            return False
        layout.give(menu, donor, donor_option, window.donor_start[: len(donor)])
        layout.give(menu, np.array([device]), np.array([option]), window.start)
        return True

    def _costs_of_shrinking(self, layout: Layout) -> Floats:
        """For each device and option: the loss, plus the cost of the orders. Infinite if it is no donor."""
        menu, duals, network = self._menu, self.repair.relaxed.dual.duals, self.repair.subproblem.network
        gross = layout.score - duals.backhaul[layout.choices.node] * layout.choices.mesh_loads_bps(network)
        given = layout.choices.count[:, None] - menu.count
        loss = np.where(given > 0, np.maximum(gross[:, None] - menu.gross, 0), np.inf)
        cost = loss + self._order_cost * (2 - layout.changed + 100 * self.stored)[:, None]
        if len(cost) > _MOST_DONORS:
            cost[np.argpartition((cost / np.maximum(given, 1)).min(axis=1), _MOST_DONORS)[_MOST_DONORS:]] = np.inf
        return cost

    @cached_property
    def _menu(self) -> Menu:
        repair, subproblem, network = self.repair, self.repair.subproblem, self.repair.subproblem.network
        old, fresh, everyone = repair.previous.choices, repair.fresh.routed.choices, np.arange(len(self.stored))
        new_node = np.where(fresh.is_served, fresh.node, subproblem.uplinks.node[subproblem.uplinks.strongest])
        old_node = np.where(old.is_served & (self.stored | (not self.follows_fresh)), old.node, new_node)
        least = np.minimum(subproblem.radios.narrowest(everyone, new_node).count, self.line.width)
        widest = np.maximum(np.maximum(old.count, fresh.count), least)[:, None]
        steps = np.arange(_WIDTHS_TRIED)
        ladder = np.minimum(np.maximum(steps + 1, np.rint(widest ** (steps / steps[-1]))), widest).astype(np.int64)
        widths = np.maximum(np.c_[least, ladder, old.count, fresh.count], 1)
        device = np.repeat(everyone, widths.shape[1])
        # Near its best rate a device's profit is flat, so prices alone would say little about the rate to take.
        cap_bps = np.where(fresh.is_served, fresh.rate_bps, network.least_rate_bps)
        backhaul, best = repair.relaxed.dual.duals.backhaul, Choices.left_out(device)
        score, gross = np.zeros(len(device)), np.full(len(device), -np.inf)
        for node in (old_node, np.where(self.stored, old_node, new_node)):
            is_capped = (network.traffic_bps == 0) & ~network.mesh.is_sink[node]
            caps_bps = np.where(is_capped, cap_bps, np.inf)[device] if is_capped.any() else None
            choices, earned = subproblem.radios.respond(device, node[device], widths.ravel(), 0 * backhaul, caps_bps)
            net = earned - backhaul[choices.node] * choices.mesh_loads_bps(network)
            if self.follows_fresh:
                net[~(fresh.is_served | self.stored)[device]] = -np.inf
            best.put(better := net > gross, choices[better])
            score[better], gross[better] = earned[better], net[better]
        return Menu(best, best.count.reshape(widths.shape), score.reshape(widths.shape), gross.reshape(widths.shape))


def _one_round(before: Layout, target: Layout, reserved: Intervals) -> Layout:
    """The target, but each device whose block there is reserved stays as it was before."""
    now, moving = target.copy(), target.changed.copy()
    # A device that cannot move yet keeps its own block, which may hold up another in turn.
    while len(held_up := (blocks := now.blocks).owner[moving[blocks.owner] & blocks.clash_with(reserved)]):
        now.take_from(before, held_up)
        moving[held_up], reserved = False, reserved.joined(before.blocks.only(held_up))
    return now


def _is_reachable(layout: Layout, target: Layout) -> bool:
    """Whether the target is reached in a few rounds, if all devices acknowledge after each."""
    for _ in range(_MOST_ROUNDS):
        if not (layout := _one_round(layout, target, layout.blocks)).differs_from(target):
            return True
    return False
