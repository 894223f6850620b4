"""Fit sub-channel counts into slots. The LPs only limit the frame's total."""

import numpy as np

from ssp_solver.access.choices import Choices
from ssp_solver.access.packing import NO_SLOT, pack_evenly, pack_tightly
from ssp_solver.access.radios import radios_of
from ssp_solver.arrays import Bools, Floats, Ints, sum_by
from ssp_solver.certified.prices.subproblem import Subproblem
from ssp_solver.radio.network import Network

_STEPS_AT_ONCE, _LEAST_AHEAD = 60_000, 4
_FINENESS = 16


def narrowest(network: Network, choices: Choices) -> Choices:
    """Reduce each served row to its least rate on the fewest sub-channels."""
    least, on = Choices.left_out(choices.device), choices.served
    least.put(choices.is_served, radios_of(network).narrowest(on.device, on.node))
    return least


def least_blocks(network: Network, choices: Choices) -> Ints:
    return narrowest(network, choices).count


def find_slots(network: Network, choices: Choices) -> Ints:
    """Assign slots so that all blocks fit, after shrinking if need be; `NO_SLOT` for a block that cannot."""
    slots, width = network.slots, network.access.subchannels
    tight = pack_tightly(choices.count, slots, width)
    least = least_blocks(network, choices)
    fits = bool((tight[choices.is_served] != NO_SLOT).all())
    # Blocks that fit with room to spare are spread out, so that every one of them can grow.
    if fits and choices.count.sum() > network.cells - slots:
        return tight
    even = pack_evenly(choices.count, least, slots, width)
    on = even != NO_SLOT
    if (on == choices.is_served).all() and not (fits and sum_by(even[on], choices.count[on], 1).max() > width):
        return even
    if fits:
        return tight
    required = network.required[choices.device]
    most = _pack_most(least, required, slots, width)
    return max(even, most, key=lambda slot: ((slot[required] != NO_SLOT).sum(), (slot != NO_SLOT).sum()))


def _pack_most(count: Ints, required: Bools, slots: int, width: int) -> Ints:
    """Pack as many blocks as possible, dropping the largest first and required devices last."""
    smallest_first = np.lexsort((count, ~required, count > 0))

    def packing(kept: int) -> Ints:
        trial = np.zeros_like(count)
        trial[smallest_first[:kept]] = count[smallest_first[:kept]]
        return pack_tightly(trial, slots, width)

    empty = int((count == 0).sum())
    low, high = empty, len(count) + 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if (packing(middle) != NO_SLOT).sum() == middle - empty else (low, middle)
    return packing(low)


def fill_slots(
    subproblem: Subproblem, choices: Choices, slot: Ints, backhaul: Floats, may_grow: Bools | None = None
) -> Choices:
    """Make each slot exactly full: shrink the blocks that lose least, or grow those that gain most.

    Rates on the mesh never rise here, so whatever carried the choices before still does.
    """
    network, width = subproblem.network, subproblem.network.access.subchannels
    on, slot = choices[slot != NO_SLOT], slot[slot != NO_SLOT]
    if len(on):
        spare = width - sum_by(slot, on.count, int(slot.max()) + 1).astype(np.int64)
        room = np.where(
            spare[slot] < 0, on.count - least_blocks(network, on), subproblem.radios.widest(on.device) - on.count
        )
        if may_grow is not None:
            room[(spare[slot] > 0) & ~may_grow[on.device]] = 0
        direction, steps = np.sign(spare[slot]), np.minimum(np.abs(spare[slot]), room)
        count = on.count + direction * _steps_taken(subproblem, on, slot, direction, steps, spare, backhaul)
        cap_bps = np.where(on.is_elastic(network), on.rate_bps, np.inf)
        on = subproblem.radios.respond(on.device, on.node, count, np.zeros_like(backhaul), cap_bps)[0]
    return on.for_all(len(choices))


def _steps_taken(
    subproblem: Subproblem, on: Choices, slot: Ints, direction: Ints, steps: Ints, spare: Ints, backhaul: Floats
) -> Ints:
    """Count the sub-channels that each row gains or gives up, taking each slot's most profitable steps first."""
    taken, wanted = np.zeros_like(steps), np.abs(spare)
    while len(rows := np.flatnonzero((taken < steps) & (wanted[slot] > 0))):
        # A block that has grown by hundreds of sub-channels takes several at a step.
        left = np.minimum((steps - taken)[rows], wanted[slot[rows]])
        stride = np.maximum(np.minimum(taken[rows], left) // _FINENESS, 1)
        ahead = int(min(max(_LEAST_AHEAD, _STEPS_AT_ONCE // len(rows)), (left // stride).max()))
        offsets = taken[rows, None] + stride[:, None] * np.arange(ahead + 1)
        count = on.count[rows, None] + direction[rows, None] * np.minimum(offsets, steps[rows, None])
        device, node = np.repeat(on.device[rows], ahead + 1), np.repeat(on.node[rows], ahead + 1)
        gross = subproblem.respond(device, node, count.ravel(), backhaul)[1].reshape(count.shape)
        # A step only comes after those before it, so it counts for no more than they do.
        gain = np.minimum.accumulate(np.diff(gross, axis=1), axis=1) / stride[:, None]
        # The steps that were not looked at gain no more than `unseen`, so all that gain as much can be taken now.
        unseen, has_more = np.full(len(wanted), -np.inf), offsets[:, -1] < steps[rows]
        np.fmax.at(unseen, slot[rows[has_more]], gain[has_more, -1])
        row, column = np.nonzero((offsets[:, 1:] <= steps[rows, None]) & ~(gain < unseen[slot[rows], None]))
        row = row[np.lexsort((-gain[row, column], slot[rows[row]]))]
        step_slot, before = slot[rows[row]], np.cumsum(stride[row]) - stride[row]
        row = row[before + stride[row] - before[np.searchsorted(step_slot, step_slot)] <= wanted[step_slot]]
        taken += sum_by(rows[row], stride[row], len(taken)).astype(np.int64)
        wanted = wanted - sum_by(slot[rows[row]], stride[row], len(wanted)).astype(np.int64)
    return taken
