"""An order as one whole number, so that many devices' orders are one array."""

from typing import Any

import numpy as np

from ssp_solver.arrays import Ints
from ssp_solver.lorawan.physics import FASTEST

NO_ORDER = 0
"""It has no transmissions."""


def order(spreading_factor: Any, power_index: Any, transmissions: Any) -> Any:
    """Of whole numbers, or of arrays of them."""
    return ((spreading_factor - FASTEST) * 16 + power_index) * 16 + transmissions


def order_in(entry: Any) -> int:
    """Of a state's settings or an allocation's entry, either of which may be None."""
    if getattr(entry, "spreading_factor", None) is None:
        return NO_ORDER
    return int(order(entry.spreading_factor, entry.tx_power_index, entry.transmissions))


def spreading_factor(orders: Ints) -> Ints:
    return np.asarray((orders >> 8) + FASTEST)


def power_index(orders: Ints) -> Ints:
    return np.asarray(orders >> 4 & 15)


def transmissions(orders: Ints) -> Ints:
    return np.asarray(orders & 15)
