"""The first aim: serve as many devices as can be served."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ssp_solver.access.choices import Choices
from ssp_solver.access.packing import NO_SLOT, pack_tightly
from ssp_solver.arrays import Ints
from ssp_solver.budget import Budget
from ssp_solver.certified.prices.column_generation import ColumnGeneration, Relaxed
from ssp_solver.certified.prices.subproblem import Duals, Headcount
from ssp_solver.certified.rounding.blocks import find_slots, narrowest
from ssp_solver.certified.rounding.carrying import carry
from ssp_solver.certified.rounding.selection import Selection
from ssp_solver.certified.rounding.shortlist import near_best
from ssp_solver.mesh.routing import Transport, greedy_flows, route_greedily
from ssp_solver.radio.network import Network

_PRICE_UNTIL, _ROUND_UNTIL = 0.25, 0.45


@dataclass(frozen=True)
class Admission:
    """Devices at their least rates on their fewest sub-channels, and how many could be served at the very most."""

    transport: Transport
    slot: Ints
    most: int

    @property
    def served(self) -> int:
        return int(self.transport.choices.is_served.sum())


def admit(subproblem: Headcount, budget: Budget) -> Admission:
    network = subproblem.network
    devices = len(network.device_ids)
    best = _admit_greedily(subproblem)
    if best.served == best.most or budget.spent(_PRICE_UNTIL):
        return best
    pricing = ColumnGeneration(subproblem, best.transport, may_leave_out=devices)
    relaxed = pricing.run(0.2 * budget.gap, budget, _PRICE_UNTIL, "admission", enough=0.05)
    best = replace(best, most=min(best.most, math.floor(pricing.proof.bound + 1e-6)))
    for size, by_mip in ((40, False), (150, True), (600, True)):
        if best.served >= best.most or (by_mip and best.most - best.served < budget.gap * best.most):
            break
        if budget.spent(_ROUND_UNTIL):
            break
        listed = relaxed.mix.choices
        undecided = np.unique(listed.device[relaxed.mix.share < 1 - 1e-7])
        extra = near_best(subproblem, relaxed.dual, listed, size, relaxed.dual.bound - best.served)
        selection = Selection(subproblem, relaxed, Choices.join([listed, Choices.left_out(undecided), extra]), devices)
        if by_mip:
            choices, slot = selection.branch(0.9, budget, _ROUND_UNTIL) or (None, None)
        else:
            choices, slot = selection.dive(budget, _ROUND_UNTIL), None
        if choices is not None:
            best = _better(subproblem, best, choices, slot, relaxed, budget)
    return best


def _better(
    subproblem: Headcount, best: Admission, choices: Choices, slot: Ints | None, relaxed: Relaxed, budget: Budget
) -> Admission:
    network = subproblem.network
    choices = narrowest(network, choices)
    slot = find_slots(network, choices) if slot is None else slot
    choices = choices[slot != NO_SLOT].for_all(len(choices))
    if choices.is_served.sum() <= best.served:
        return best
    found = carry(subproblem, relaxed, choices, slot, budget)
    return Admission(found.transport, slot, best.most) if found else best


def _admit_greedily(subproblem: Headcount) -> Admission:
    """Let each device take what costs the least share of the frame and the mesh, and admit the cheapest that fit."""
    network = subproblem.network
    devices, slots, width = len(network.device_ids), network.slots, network.access.subchannels
    fewest = subproblem.narrowest.count[subproblem.candidates.strongest]
    most = _most_blocks(fewest, slots, width)
    attempts = []
    for airtime_price in (1.0, 0.01, 100.0):
        duals = Duals(1 / network.cells, airtime_price * network.mesh.airtime_s_per_bit, 0.0)
        choices, profit = subproblem.best_served(duals)
        cheapest_first = np.argsort(-profit, kind="stable")
        low, high, middle = 0, most + 1, most
        while high - low > 1:
            low, high = (middle, high) if _fits(network, choices[cheapest_first[:middle]]) else (low, middle)
            middle = (low + high) // 2
        attempts.append(choices[cheapest_first[:low]])
        if low == most:
            break
    choices = max(attempts, key=len).for_all(devices)
    return Admission(route_greedily(network, choices), pack_tightly(choices.count, slots, width), most)


def _most_blocks(count: Ints, slots: int, width: int) -> int:
    """No more than this many of the blocks fit: by their sum, and as a slot holds k blocks wider than width/(k + 1)."""
    count = np.sort(count)
    by_sum = (np.cumsum(count) <= slots * width).sum()
    return int(min(by_sum, *((np.cumsum((k + 1) * count // (width + 1)) <= k * slots).sum() for k in range(1, 9))))


def _fits(network: Network, choices: Choices) -> bool:
    if (pack_tightly(choices.count, network.slots, network.access.subchannels) == NO_SLOT).any():
        return False
    mesh, loads_bps = network.mesh, choices.node_loads_bps(network)
    # One link at a time will do, if each may also round up to a whole slot.
    if loads_bps @ mesh.airtime_s_per_bit + len(mesh.first_hops) / (mesh.frame_slots or math.inf) <= 1:
        return True
    return sum(greedy_flows(mesh, loads_bps)[1].values()) <= 1 + 1e-12
