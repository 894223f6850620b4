"""Choose afresh when a repair fails, with a bonus for devices that keep their nodes and blocks.

Keeping a node or a block earns a bonus, which is the Lagrange multiplier of "change as few as possible, and lose no
more than this". The bonus starts high and falls until the loss is small enough. The proof never sees it.
"""

import math
from dataclasses import replace

import numpy as np

from ssp_solver.access.choices import Choices
from ssp_solver.access.packing import NO_SLOT, pack_around
from ssp_solver.arrays import Floats, Ints
from ssp_solver.budget import Budget
from ssp_solver.certified.previous import Previous
from ssp_solver.certified.prices.column_generation import Relaxed
from ssp_solver.certified.prices.subproblem import Subproblem
from ssp_solver.certified.rounding.blocks import fill_slots, find_slots, least_blocks
from ssp_solver.certified.rounding.carrying import Incumbent, carry
from ssp_solver.certified.rounding.selection import Selection
from ssp_solver.certified.steadiness.repair import Repair

_UNTIL = 0.85
_BONUSES_TRIED = 4
_BLOCK_BONUS = 0.2
"""The bonus for keeping a block, relative to that for keeping a node. A handover costs a device more."""
_NEVER_STAY_BELOW = 0.25
"""The bonus is capped so that no device stays for less than this share of the score that it could have."""


class WithStayBonus(Subproblem):
    """A subproblem that adds a bonus for keeping the previous node and block."""

    def __init__(self, subproblem: Subproblem, previous: Choices, bonus: Floats) -> None:
        super().__init__(subproblem.network, subproblem.uplinks, subproblem.required_left_out)
        self._previous, self._bonus = previous, bonus

    def _stay_bonus(self, rows: Choices) -> Floats:
        same_node = rows.is_served & (rows.node == self._previous.node[rows.device])
        same_block = rows.is_served & (rows.count == self._previous.count[rows.device])
        return np.asarray(self._bonus[rows.device] * (same_node + _BLOCK_BONUS * same_block))

    def worth(self, choices: Choices) -> Floats:
        return super().worth(choices) + self._stay_bonus(choices)

    def respond(self, device: Ints, node: Ints, count: Ints, backhaul: Floats) -> tuple[Choices, Floats]:
        choices, profit = super().respond(device, node, count, backhaul)
        return choices, profit + self._stay_bonus(choices)


def with_stay_bonus(repair: Repair, budget: Budget) -> Incumbent:
    """Find an allocation that serves as many as the fresh one, within the allowed loss, and moves few devices."""
    subproblem, relaxed, fresh, previous = repair.subproblem, repair.relaxed, repair.fresh, repair.previous
    network, served = subproblem.network, fresh.routed.choices.served
    if network.objective == "fair":
        most_bonus = -math.log(_NEVER_STAY_BELOW) * network.weight
    else:
        own = np.abs(subproblem.worth(fresh.routed.choices))
        own = np.maximum(own, relaxed.dual.profit)
        most_bonus = (1 - _NEVER_STAY_BELOW) * own
    relaxed = replace(relaxed, send_sets=list(dict.fromkeys([*relaxed.send_sets, *previous.send_sets])))
    options = _options(subproblem, relaxed, fresh.routed.choices, previous.choices)
    # Not moving at all may use most of the tolerance. Once devices must move, it is better to leave room for drift.
    bonuses = repair.allowed_loss * np.geomspace(0.5, 0.5 / len(most_bonus), _BONUSES_TRIED)
    for bonus, share in [(math.inf, 0.8), *((bonus, 0.5) for bonus in bonuses)]:
        if budget.spent(_UNTIL):
            break
        staying = WithStayBonus(subproblem, previous.choices, np.minimum(bonus, most_bonus))
        choices = Selection(staying, relaxed, options, len(most_bonus) - len(served)).round_by_lp(budget, _UNTIL)
        if choices is None:
            continue
        slot = _slots(subproblem, choices, previous)
        changed = (choices.count != previous.choices.count) | (slot != previous.slot)
        choices = fill_slots(staying, choices, slot, relaxed.dual.duals.backhaul, may_grow=changed)
        if subproblem.served(choices) < fresh.served:
            continue
        found = carry(subproblem, relaxed, choices, slot, budget)
        if found and fresh.worth - found.worth <= share * repair.allowed_loss:
            return found
    slot = pack_around(fresh.routed.choices.count, previous.slot, network.slots, network.access.subchannels)
    return replace(fresh, slot=slot) if (slot != NO_SLOT).sum() == len(served) else fresh


def _options(subproblem: Subproblem, relaxed: Relaxed, fresh: Choices, previous: Choices) -> Choices:
    """List the fresh choices and, for each device that they change, combinations of its old and fresh choice."""
    duals = relaxed.dual.duals
    differs = previous.is_served & ((previous.node != fresh.node) | (previous.count != fresh.count))
    old, new = previous[differs], fresh[differs]
    at_old_node = subproblem.best_counts(old.device, old.node, duals)[0].count[old.device]
    counts = [old.count, old.count - 1, new.count, at_old_node]
    device, count = np.tile(old.device, len(counts) + 1), np.concatenate([*counts, old.count])
    node = np.append(np.tile(old.node, len(counts)), np.where(new.is_served, new.node, old.node))
    # A device with no node may take its old block, or the least that it can, or stay out rather than push one out.
    newcomers = fresh[fresh.is_served & ~previous.is_served]
    device, node = np.append(device, np.tile(newcomers.device, 2)), np.append(node, np.tile(newcomers.node, 2))
    count = np.concatenate([count, least_blocks(subproblem.network, newcomers), previous.count[newcomers.device]])
    options, profit = subproblem.respond(device[count > 0], node[count > 0], count[count > 0], duals.backhaul)
    may_stay_out = newcomers.device[:0] if fresh.is_served.all() else newcomers.device
    return Choices.join([fresh, options[np.isfinite(profit)], Choices.left_out(may_stay_out)])


def _slots(subproblem: Subproblem, choices: Choices, previous: Previous) -> Ints:
    """Keep each device in its old slot where that has room, shrinking blocks if need be."""
    network = subproblem.network
    slots, width = network.slots, network.access.subchannels
    for count in (choices.count, np.minimum(choices.count, previous.choices.count), np.zeros_like(choices.count)):
        slot = pack_around(np.maximum(count, least_blocks(network, choices)), previous.slot, slots, width)
        if ((slot != NO_SLOT) == choices.is_served).all():
            return slot
    return find_slots(network, choices)
