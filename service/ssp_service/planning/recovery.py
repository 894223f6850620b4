"""Planning a network again whatever its devices hold, when the verifier refuses a plan that keeps their orders."""

import logging
from collections.abc import Callable, Collection
from dataclasses import replace

from ssp_documents.errors import SolveError
from ssp_service.control.orders.blocks import colliding
from ssp_service.planning.sleeping import Round
from ssp_service.runtime.logs import log
from ssp_solver.replanning.holdings import Holdings

_REFUSED = "The verifier refused a plan that kept the current orders, so the controller recovered by {}."
_MOVED = "moving the devices that were on blocks which others hold"
_ANEW = "planning every device anew, around the blocks that are held"
_COLLIDES = "solving afresh. Devices on their old orders can collide with others until they wake and take new ones"


def recovering(
    network: str, holdings: Holdings, replan: Callable[[Holdings], Round], afresh: Callable[[], Round]
) -> Round:
    """Keep as many orders as the verifier allows. A result that gives some up for that reason says so in a warning."""
    try:
        return replan(holdings)
    except SolveError as refusal:
        log("steady plan refused", logging.WARNING, network=network, error=str(refusal))
    if not (holdings.current.slots and (holdings.earlier or holdings.sleepers)):
        return _warning(afresh(), "solving afresh")
    everybody = {order.id for order in holdings.current.devices}
    for names, how in ((_overlapping(holdings), _MOVED), (everybody, _ANEW)):
        try:
            if names and (found := replan(_without_orders(holdings, names))).new:
                return _warning(found, how)
        except SolveError as refusal:
            log("steady plan refused", logging.WARNING, network=network, error=str(refusal))
    return replace(_warning(afresh(), _COLLIDES), may_collide=True)


def _warning(found: Round, how: str) -> Round:
    new = found.new and found.new.model_copy(update={"warnings": [_REFUSED.format(how), *found.new.warnings]})
    return replace(found, new=new)


def _overlapping(holdings: Holdings) -> set[str]:
    """The devices whose current order overlaps a block that another may hold."""
    slots = holdings.current.slots
    ordered = [(one.id, (slots, one.slot, one.first_subchannel, one.subchannels)) for one in holdings.current.devices]
    earlier = [(one.id, (one.slots, one.slot, one.first_subchannel, one.subchannels)) for one in holdings.earlier]
    return colliding(ordered, ordered + earlier)


def _without_orders(holdings: Holdings, names: Collection[str]) -> Holdings:
    """As if these devices had been dropped already. Those that sleep may still hold their orders."""
    current = holdings.current
    held = [order for order in holdings.may_hold()[len(holdings.earlier) :] if order.id in names]
    others = current.model_copy(update={"devices": [order for order in current.devices if order.id not in names]})
    return Holdings(others, [*holdings.earlier, *held], holdings.sleepers)
