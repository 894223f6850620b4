"""Admission: maximise the number of devices served, before the objective is considered."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ssp_solver.access.choices import Choices
from ssp_solver.access.packing import NO_SLOT, most_blocks, pack_tightly
from ssp_solver.arrays import Ints
from ssp_solver.budget import Budget
from ssp_solver.certified.filling import greedy_plan
from ssp_solver.certified.prices.column_generation import ColumnGeneration, Relaxed
from ssp_solver.certified.prices.dual_bound import DualBound
from ssp_solver.certified.prices.subproblem import AdmissionSubproblem, Duals, Uplinks
from ssp_solver.certified.rounding.blocks import find_slots, narrowest
from ssp_solver.certified.rounding.carrying import Incumbent, carry
from ssp_solver.certified.rounding.selection import Selection
from ssp_solver.certified.rounding.shortlist import near_best
from ssp_solver.certified.rounding.small_admission import admit_by_mip
from ssp_solver.mesh.protocol import Shares
from ssp_solver.mesh.routing import greedy_flows, route_greedily
from ssp_solver.radio.network import Network

_PRICE_UNTIL, _ROUND_UNTIL = 0.25, 0.45


@dataclass(frozen=True)
class Admission:
    """An allocation at least rates on the fewest sub-channels, with upper bounds on the number served."""

    best: Incumbent
    most: int
    proof: DualBound | None = None
    """The prices that prove `most`; None if counting sub-channels proves it."""
    most_required: int = 0
    required_proof: DualBound | None = None

    def is_proven(self, served: tuple[int, int]) -> bool:
        return served[0] >= self.most_required and served[1] >= self.most

    def warnings(self, served: tuple[int, int]) -> list[str]:
        aims = zip(served, (self.most_required, self.most), ("required devices", "devices"), strict=True)
        return [
            f"It is not proven that {count:,} is the most {kind} that fit; the limit is {most:,}."
            for count, most, kind in aims
            if count < most
        ]


@dataclass(frozen=True)
class _Fitting:
    """Choices that fit into the frame and the mesh."""

    choices: Choices
    flows: tuple[dict[int, float], Shares] | None = None
    """The flows and schedule that showed it, if any were needed. A second search might run out of time."""


def admit(network: Network, uplinks: Uplinks, budget: Budget) -> Admission:
    """Serve as many required devices as possible, and then as many devices in all."""
    found = _admit_in_turn(network, uplinks, budget)
    if found.is_proven(found.best.served):
        return found
    plan = greedy_plan(network)
    simple = Incumbent.of(AdmissionSubproblem(network, uplinks), plan.routed, plan.slot)
    return replace(found, best=simple) if simple.served > found.best.served else found


def _admit_in_turn(network: Network, uplinks: Uplinks, budget: Budget) -> Admission:
    required, everyone = np.flatnonzero(network.required), len(network.device_ids)
    if len(required) in (0, everyone):
        return _admit_most(AdmissionSubproblem(network, uplinks), Choices.left_out(required[:0]), budget)
    first = _admit_most(
        AdmissionSubproblem(network.only(required)), Choices.left_out(required[:0]), budget, time_share=0.5
    )
    base = replace(first.best.routed.choices, device=required).served
    subproblem = AdmissionSubproblem(network, uplinks, len(required) - len(base))
    found = _admit_most(subproblem, base, budget)
    if found.best.served[0] < len(base):
        # The greedy start lost some required devices, so restart from their own allocation.
        routed, slot = first.best.routed.renumbered(required).for_all(everyone), np.full(everyone, NO_SLOT)
        slot[required] = first.best.slot
        found = _improved(subproblem, replace(found, best=Incumbent.of(subproblem, routed, slot)), budget)
    return replace(found, most_required=first.most, required_proof=first.proof)


def _admit_most(subproblem: AdmissionSubproblem, base: Choices, budget: Budget, time_share: float = 1) -> Admission:
    """Admit greedily, starting with the devices in `base`, and then improve by pricing."""
    greedy = _admit_greedily(subproblem, base)
    return greedy if greedy.best.served[0] < len(base) else _improved(subproblem, greedy, budget, time_share)


def _improved(subproblem: AdmissionSubproblem, start: Admission, budget: Budget, time_share: float = 1) -> Admission:
    devices, best, most = len(subproblem.network.device_ids), start.best, start.most
    price_until, round_until = _PRICE_UNTIL * time_share, _ROUND_UNTIL * time_share
    if best.served[1] == most or budget.spent(price_until):
        return start
    pricing = ColumnGeneration(subproblem, best.routed, may_leave_out=devices)
    relaxed = pricing.run(0.2 * budget.gap, budget, price_until, "admission", enough=0.05)
    proof = start.proof
    if (priced := math.floor(pricing.proof.bound + 1e-4)) < most:
        most, proof = priced, pricing.proof
    for size, by_mip in ((40, False), (150, True), (600, True)):
        missing = most - best.served[1]
        if missing <= 0 or (by_mip and missing < budget.gap * most) or budget.spent(round_until):
            break
        listed = relaxed.mix.choices
        undecided = np.unique(listed.device[relaxed.mix.share < 1 - 1e-7])
        extra = near_best(subproblem, relaxed.dual, listed, size, relaxed.dual.bound - best.served[1])
        selection = Selection(subproblem, relaxed, Choices.join([listed, Choices.left_out(undecided), extra]), devices)
        if by_mip:
            choices, slot = selection.round_by_mip(0.9, budget, round_until) or (None, None)
        else:
            choices, slot = selection.round_by_lp(budget, round_until), None
        if choices is not None:
            best = _better(subproblem, best, choices, slot, relaxed, budget)
    if best.served[1] < most:
        best = admit_by_mip(subproblem, best, budget, round_until)
    return Admission(best, most, proof)


def _better(
    subproblem: AdmissionSubproblem,
    best: Incumbent,
    choices: Choices,
    slot: Ints | None,
    relaxed: Relaxed,
    budget: Budget,
) -> Incumbent:
    network = subproblem.network
    choices = narrowest(network, choices)
    slot = find_slots(network, choices) if slot is None else slot
    choices = choices[slot != NO_SLOT].for_all(len(choices))
    if subproblem.served(choices) <= best.served:
        return best
    return carry(subproblem, relaxed, choices, slot, budget) or best


def _admit_greedily(subproblem: AdmissionSubproblem, base: Choices) -> Admission:
    """Let each device take what costs the least share of the frame and the mesh, and admit the cheapest that fit."""
    network = subproblem.network
    devices, slots, width = len(network.device_ids), network.slots, network.access.subchannels
    most = most_blocks(subproblem.narrowest(subproblem.uplinks.strongest).count, slots, width)
    later = ~np.isin(np.arange(devices), base.device)
    attempts = []
    for airtime_price in (1.0, 0.01, 100.0):
        duals = Duals(1 / network.cells, airtime_price * network.mesh.airtime_s_per_bit, 0.0)
        choices, profit = subproblem.best_served(duals)
        if not _fitting(network, choices[base.device]):
            choices.put(base.device, base)
        cheapest_first = np.lexsort((-profit, later & network.required & bool(len(base)), later))
        low, high, middle, fitting = 0, most + 1, most, _Fitting(choices[cheapest_first[:0]])
        while high - low > 1:
            found = _fitting(network, choices[cheapest_first[:middle]])
            low, high, fitting = (middle, high, found) if found else (low, middle, fitting)
            middle = (low + high) // 2
        attempts.append(fitting)
        if low == most:
            break
    best = max(attempts, key=lambda attempt: subproblem.served(attempt.choices))
    choices = best.choices.for_all(devices)
    slot = pack_tightly(choices.count, slots, width)
    return Admission(Incumbent.of(subproblem, route_greedily(network, choices, best.flows), slot), most)


def _fitting(network: Network, choices: Choices) -> _Fitting | None:
    if (pack_tightly(choices.count, network.slots, network.access.subchannels) == NO_SLOT).any():
        return None
    mesh, loads_bps = network.mesh, choices.node_loads_bps(network)
    # One link at a time will do, if each may also round up to a whole slot.
    if loads_bps @ mesh.airtime_s_per_bit + len(mesh.first_hops) / (mesh.frame_slots or math.inf) <= 1:
        return _Fitting(choices)
    flows = greedy_flows(mesh, loads_bps)
    return _Fitting(choices, flows) if sum(flows[1].values()) <= 1 + 1e-12 else None
