"""LoRa at 125 kHz: how long a frame lasts, and what it needs in order to be received."""

import numpy as np

from ssp_solver.arrays import Floats, Ints

FACTOR, INDEX, TRANSMISSIONS = range(3)
"""The columns of an array of orders. A meter with no transmissions is silent."""
FASTEST, SLOWEST = 7, 12
FLOOR_DB = np.array([np.nan] * FASTEST + [-7.5, -10, -12.5, -15, -17.5, -20])
"""The least SNR, by spreading factor."""
CAPTURE_DB = {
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
"""How far a frame at SF7 to SF12 (the row) must be above one that overlaps it (the column)."""
_BANDWIDTH_HZ, _PREAMBLE_SYMBOLS, _HEADER_SYMBOLS = 125_000, 12.25, 8
_MAC_BYTES = 13


def airtime_s(factor: Ints, payload_bytes: Ints) -> Floats:
    """With an explicit header, a CRC and a coding rate of 4/5. At SF11 and SF12 a symbol carries two bits fewer."""
    bits_left = 8 * (payload_bytes + _MAC_BYTES) + 16 - (4 * factor - 28)
    bits_a_block = 4 * np.where(factor < 11, factor, factor - 2)
    symbols = _PREAMBLE_SYMBOLS + _HEADER_SYMBOLS + 5 * np.maximum(-(-bits_left // bits_a_block), 0)
    return np.asarray(symbols * 2.0**factor / _BANDWIDTH_HZ)
