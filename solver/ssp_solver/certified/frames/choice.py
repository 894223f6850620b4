"""Implement `"slots": "auto"`: solve for the few most promising frame lengths, and keep the best."""

from dataclasses import replace

import numpy as np

from ssp_documents.allocation import Allocation
from ssp_solver.budget import Budget
from ssp_solver.certified.frames.estimate import Frames
from ssp_solver.certified.method import Solution, solve_certified
from ssp_solver.radio.network import Network
from ssp_solver.results.reasons import servable_alone

_MOST_SOLVES = 3
_SHARE_OF_TIME = 0.7
"""Each solve's share of the time that is left."""
_AS_GOOD = 0.005
"""Of frames that are this close, the shortest is best: a device waits less for its slot."""


def solve_in_best_frame(network: Network, budget: Budget, start: Allocation | None, steady_within: float) -> Solution:
    """Solve, choosing the frame. A `start`'s frame stays unless another serves more or gains over `steady_within`."""
    if network.access.slots != "auto" or not servable_alone(replace(network, slots=1)).any():
        return solve_certified(network, budget, start)
    frames, solved = Frames(network), dict[int, Solution]()
    slots: int | None = network.slots if start else _first_guess(frames, network)
    best, worth_a_change = None, max(steady_within, _AS_GOOD) if start else _AS_GOOD
    while slots is not None:
        with budget.part(_SHARE_OF_TIME) as part:
            same_frame = start if start and start.slots == slots else None
            solved[slots] = found = solve_certified(replace(network, slots=slots), part, same_frame)
        needed = steady_within if start and best and best.network.slots == network.slots else 0.0
        if best is None or (found.served, found.gain_over(best.value)) > (best.served, needed):
            best = found
        if len(solved) == _MOST_SOLVES or budget.limit_hit:
            break
        slots = _next_guess(frames, best, set(solved), worth_a_change)
    assert best is not None
    return best


def _first_guess(frames: Frames, network: Network) -> int:
    most, free = max(map(frames.most_served, frames.lengths)), np.zeros(len(network.node_ids))
    value = {s: frames.value(s, most[1], free, 0.0) for s in frames.lengths if frames.most_served(s) == most}
    # A device that fills its rate loads the mesh less in a longer frame, which this estimate cannot see.
    lighter_when_long = len(network.mesh.sender) and not network.traffic_bps.all()
    return (max if lighter_when_long else min)(_good(value, network.scale(np.arange(most[1]), max(value.values()))))


def _next_guess(frames: Frames, best: Solution, tried: set[int], worth_a_change: float) -> int | None:
    network, choices = best.network, best.plan.routed.choices
    if serve_more := [s for s in frames.lengths if s not in tried and frames.most_served(s) > best.served]:
        most = max(map(frames.most_served, serve_more))
        if most > frames.most_served(network.slots):
            return _first_guess(frames, network) if len(tried) == 1 else max(serve_more, key=frames.most_served)
        if len(tried) == 1:
            # The solve served fewer than estimated, so try the frame that depends least on the mesh.
            return max(serve_more, key=lambda slots: (frames.most_served_directly(slots), slots))
    if not best.served[1]:
        return None
    backhaul = network.by_node(best.certificate.prices.backhaul)
    gains = frames.gains(network.slots, best.served[1], backhaul, float(backhaul @ choices.node_loads_bps(network)))
    scale = network.scale(choices.served.device, best.value)
    better = {
        slots: gain
        for slots, gain in gains.items()
        if slots not in tried and gain > worth_a_change * scale and frames.most_served(slots) >= best.served
    }
    return min(_good(better, scale)) if better else None


def _good(value: dict[int, float], scale: float) -> list[int]:
    top = max(value.values())
    return [slots for slots, found in value.items() if found == top or found >= top - _AS_GOOD * scale]
