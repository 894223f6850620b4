"""Batteries that are part used: when their changes fall due, and when a state should say what a new one holds."""

import numpy as np

from ssp_documents.state import NetworkState
from ssp_solver.arrays import Floats

PART_USED, OVERFULL = "Some batteries look part used", "Some batteries hold more than a full one"
_WIDELY = 4
_ROUNDING = 1e-9


def changes_due(used: Floats, left: Floats) -> Floats:
    """Count the whole changes by the time that `used` is drawn from a battery with `left`, both in full batteries."""
    return np.asarray(np.maximum(np.floor(used - left + _ROUNDING) + 1, 0))


def battery_warnings(state: NetworkState) -> list[str]:
    """The words never vary, so that a report of a battery does not change an allocation's warnings each time."""
    known = [one for one in state.devices if one.battery_j is not None and (one.traffic_bps or state.access.lorawan)]
    assumed_j, warnings = [one.battery_j or 0 for one in known if one.battery_full_j is None], []
    if assumed_j and _WIDELY * min(assumed_j) < max(one.full_j or 0 for one in known):
        warnings.append(
            f"{PART_USED}, as battery_j differs widely. Each is counted as if it were replaced by one as empty. "
            "Give battery_full_j, which is what a new battery holds."
        )
    if any((one.battery_j or 0) > (one.full_j or 0) for one in known):
        warnings.append(f"{OVERFULL}: battery_j is above battery_full_j. Check that both are in joules.")
    return warnings
