"""LoRa's frames, and the constants of the model of delivery. The planner and the verifier share these."""

import numpy as np

from ssp_documents import lorawan
from ssp_solver.arrays import Floats, Ints

SLOWEST, FASTEST = 12, 7
REJECTION_DB = {
    "goursaud": np.array(
        [
            [6, -16, -18, -19, -19, -20],
            [-24, 6, -20, -22, -22, -22],
            [-27, -27, 6, -23, -25, -25],
            [-30, -30, -30, 6, -26, -28],
            [-33, -33, -33, -33, 6, -29],
            [-36, -36, -36, -36, -36, 6],
        ]
    ),
    "croce": np.array(
        [
            [1, -8, -9, -9, -9, -9],
            [-11, 1, -11, -12, -13, -13],
            [-15, -13, 1, -13, -14, -15],
            [-19, -18, -17, 1, -17, -18],
            [-22, -22, -21, -20, 1, -20],
            [-25, -25, -25, -24, -23, 1],
        ]
    ),
}
"""How far a frame must be above one that overlaps it. Rows are its own SF7 to SF12, and columns the other's."""

RECEIVERS, LINKS = 8, 64
"""A reading can arrive through a device's 8 strongest nodes. Its frames load and disturb its 64 strongest."""
LEVELS_DB = range(-80, 111)
"""An interferer's mean SNR is rounded to a whole dB in this range, and its fading to half a dB."""
LEAST_FADING_DB = 1e-3
SHARED_COLLISIONS = 0.6
"""One overlapping frame often destroys a transmission at several nodes. This share of the overlaps at a node is taken
to destroy it at every node that has more of them. It was fitted to packet simulations: see docs/lorawan.md."""
HEARD = 0.05
"""A node hears a device if this share of its transmissions reach the floor there."""
WITHIN_REACH = 1 / 96
"""With less delivery, an order reaches a device no sooner than it backs off by itself, after 96 uplinks."""


_FLOORS_DB = np.array([*map(lorawan.floor_db, lorawan.SPREADING_FACTORS)])
_AIRTIMES_S = np.array([[lorawan.airtime_s(one, size) for size in range(243)] for one in lorawan.SPREADING_FACTORS])


def floor_db(spreading_factor: Ints) -> Floats:
    return np.asarray(_FLOORS_DB[spreading_factor - FASTEST])


def airtime_s(spreading_factor: Ints, payload_bytes: Ints) -> Floats:
    return np.asarray(_AIRTIMES_S[spreading_factor - FASTEST, payload_bytes])


def interferers_fading_db(fading_db: Floats) -> Floats:
    return np.maximum(np.round(2 * fading_db) / 2, LEAST_FADING_DB)
