"""Sort a plan's devices into served, likely, left out and out of reach."""

from collections.abc import Collection

import numpy as np

from ssp_documents.account import LIKELY, Account
from ssp_documents.allocation import AnyAllocation
from ssp_documents.state import NetworkState
from ssp_solver.arrays import Bools, Floats
from ssp_solver.schemes import scheme_of


def account_of(state: NetworkState, plan: AnyAllocation, short_lived: Collection[str] = ()) -> Account:
    """The `short_lived` have an order in the plan, but do not count as served."""
    served = {one.id for one in plan.devices}.difference(short_lived)
    is_served = is_in_reach = np.array([one.id in served for one in state.devices], dtype=bool)
    predicted = np.flatnonzero([bool(one.predicted_gains) for one in state.devices])
    chance = np.ones(len(is_served))
    if len(predicted) or not is_served.all():
        access = scheme_of(state).failing(state, plan)
        is_in_reach = access.in_reach(access.network.mesh.connected).can_be_served
        chance = is_in_reach.astype(np.float64)
        chance[predicted] = access.doubts(predicted).chance
    return account_from(state, is_served, is_in_reach, chance)


def account_from(state: NetworkState, is_served: Bools, is_in_reach: Bools, chance: Floats) -> Account:
    def names(marked: Bools) -> list[str]:
        return [state.devices[u].id for u in np.flatnonzero(marked & ~is_served).tolist()]

    return Account(
        confidence=state.policy.reliability,
        served=int(is_served.sum()),
        likely=names(~is_in_reach & (chance >= LIKELY)),
        left_out=names(is_in_reach),
        out_of_reach=names(~is_in_reach & (chance < LIKELY)),
        expected=chance[is_served | ~is_in_reach].sum(),
    )
