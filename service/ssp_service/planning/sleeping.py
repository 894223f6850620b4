"""Re-planning around the orders that sleeping devices hold, with storing at the routers that are cut off."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ssp_documents.allocation import Allocation, ServedDevice
from ssp_documents.delivery import EarlierOrder, StoredDevice
from ssp_documents.state import NetworkState
from ssp_service.control.orders.storing import cut_off_devices, stored_in
from ssp_service.live.drafts import Draft
from ssp_service.live.publications import Stored
from ssp_solver import verify
from ssp_solver.access_scheme import Replanner
from ssp_solver.budget import Budget
from ssp_solver.insight.summary import summarise
from ssp_solver.radio.network import Network, mesh_of
from ssp_solver.replanning.holdings import Holdings
from ssp_solver.results.reasons import servable_alone
from ssp_solver.schemes import scheme_of


@dataclass(frozen=True)
class Round:
    state: NetworkState
    """With the devices that are stored under the result."""
    replanning: Replanner | None
    new: Allocation | None
    """None if the current allocation can stay."""
    may_collide: bool = False

    @property
    def awaits_room(self) -> bool:
        return bool(self.replanning and self.replanning.awaits_room)


def draft_of(state: NetworkState, allocation: Allocation, alone: Allocation, *, may_collide: bool = False) -> Draft:
    """`alone` is what base stations alone would do."""
    sleepers = state.sleepers() if state.delivers_on_wake else None
    return Draft(allocation, summarise(state, allocation, alone), sleepers, stored_in(state, allocation), may_collide)


def needs_holdings(state: NetworkState) -> bool:
    """Whether some device may sleep or be stored."""
    return state.delivers_on_wake or any(map(state.max_delay_s, state.devices))


def holdings_of(stored: Stored, state: NetworkState) -> Holdings | None:
    """What the devices of this state, and those that have left it, may hold. None if none has an order of its kind."""
    if stored.current is None or not scheme_of(state).wrote(stored.current):
        return None
    current = _handed_over(stored.current, stored.replaced, state)
    if not state.delivers_on_wake:
        return Holdings(current, (), {})
    return Holdings(current, stored.earlier_orders, stored.sleepers | state.sleepers())


def _handed_over(current: Allocation, replaced: Mapping[str, str], state: NetworkState) -> Allocation:
    """The allocation with each replaced device's order in its successor's name, unless that one is served already."""
    if not replaced:
        return current
    present, heirs = {device.id for device in state.devices}, dict[str, str]()
    free = present - {order.id for order in current.devices}
    for order in (order for order in current.devices if order.id not in present):
        heir = order.id
        while heir in replaced:
            heir = replaced[heir]
        if heir in free:
            free.remove(heirs.setdefault(order.id, heir))
    if not heirs:
        return current
    devices = [one.model_copy(update={"id": heirs[one.id]}) if one.id in heirs else one for one in current.devices]
    unserved = [one for one in current.unserved if one.id not in heirs.values()]
    return current.model_copy(update={"devices": devices, "unserved": unserved})


def replan_around(
    state: NetworkState,
    holdings: Holdings,
    now: float,
    *,
    gap: float,
    time_limit_s: float,
    must_verify: bool = False,
    is_unpublished: bool = False,
    in_advance: bool = False,
) -> Round:
    """The result is not verified. With `must_verify`, the current allocation stays only if all its figures still hold.

    It never stays if it `is_unpublished`, having been given the names of devices that replace others.
    A fallback is planned `in_advance`. That always gives an allocation, which changes only the orders that would break.
    """
    staying, overdue = _stored(state, holdings.current, now, in_advance)
    while True:
        planned = state.model_copy(update={"stored": staying})
        held = holdings if staying or state.delivers_on_wake else None
        replanning = scheme_of(state).replanning(planned, holdings.current, Budget(gap, time_limit_s), held)
        new = replanning.steady_allocation(improves=False) if in_advance else replanning.next_allocation()
        if not new and (is_unpublished or (must_verify and not verify(planned, holdings.current))):
            new = replanning.steady_allocation()
        if not (staying or overdue):
            return Round(planned, replanning, new)
        is_stored = {order.id: bool(order.stored_until) for order in (new or holdings.current).devices}
        # A device that found no room elsewhere stays after all. One whose order has broken may have left.
        stranded = [one for one in overdue if one.id not in is_stored]
        left = [one for one in staying if is_stored.get(one.id)]
        if not stranded and len(left) == len(staying):
            return Round(planned, replanning, new)
        staying, overdue = left + stranded, [one for one in overdue if one.id in is_stored]


def awaited_devices(holdings: Holdings) -> list[str]:
    """Those with an earlier order on sub-channels that their newest does not use."""
    newest = {order.id: order for order in holdings.current.devices}
    return sorted({one.id for one in holdings.earlier if not is_within(one, newest.get(one.id))})


def is_within(order: EarlierOrder | ServedDevice, other: ServedDevice | None) -> bool:
    """Whether the first one's block is part of the other's."""
    if other is None or order.slot != other.slot:
        return False
    return 0 <= order.first_subchannel - other.first_subchannel <= other.subchannels - order.subchannels


def _stored(
    state: NetworkState, current: Allocation, now: float, in_advance: bool
) -> tuple[list[StoredDevice], list[StoredDevice]]:
    """The devices that stay at a cut-off router, and those that are overdue and have somewhere to go."""
    if not any(map(state.max_delay_s, state.devices)):
        return [], []
    names = [node.id for node in state.nodes if node.is_on_air]
    cut_off = {names[k] for k in np.flatnonzero(~mesh_of(state).connected)}
    staying, overdue = cut_off_devices(state, current, cut_off, now, in_advance=in_advance)
    if not overdue:
        return staying, []
    network = Network.build(state.model_copy(update={"stored": []}), current.slots)
    can_move = servable_alone(network)
    stuck = [entry for entry in overdue if not can_move[network.row[entry.id]]]
    return staying + stuck, [entry for entry in overdue if can_move[network.row[entry.id]]]
