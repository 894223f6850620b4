"""Algorithm 2's rules for association and for rounding sub-channel counts."""

import numpy as np

from ssp_solver.access.radios import radios_of
from ssp_solver.arrays import Floats, Ints, rank_within
from ssp_solver.parametric.relaxation import Point, Relaxation


def associate(relaxation: Relaxation, point: Point) -> Ints:
    """Pick each device's pair with the highest f̃ / (η·p + P_c). Ties go to the strongest."""
    network, device = relaxation.network, relaxation.device
    draw_w = network.amplifier_factor[device] * point.power_w + network.circuit_power_w[device]
    efficiency = point.flow_bps / np.maximum(draw_w, 1e-30)
    return np.flatnonzero(rank_within(device, -efficiency) == 0)


def round_counts(relaxation: Relaxation, count: Floats) -> Ints:
    """Round to max(⌊N⌋, 1). Take an overrun from all blocks alike, and give spares to the largest remainders."""
    least = radios_of(relaxation.network).narrowest(relaxation.device, relaxation.node).count
    whole = np.maximum(np.floor(count + 1e-9).astype(np.int64), least)
    spare = relaxation.network.access.subchannels - int(whole.sum())
    for _ in range(-spare):
        whole[np.argmax(np.where(whole > least, whole / np.maximum(count, 1), 0))] -= 1
    for _ in range(spare):
        whole[np.argmax(count - whole)] += 1
    return whole
