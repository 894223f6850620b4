"""Say what limits a LoRaWAN network: weak signals, collisions, busy demodulators or the mesh."""

import numpy as np

from ssp_documents.allocation import LorawanAllocation
from ssp_documents.units import counted, some
from ssp_solver.arrays import Floats, row_batches
from ssp_solver.insight.channels import reclaims_in_words
from ssp_solver.insight.lorawan import LorawanBottleneck, LorawanMargins
from ssp_solver.lorawan.air import alone
from ssp_solver.lorawan.orders import NO_ORDER, transmissions
from ssp_solver.lorawan.physics import RECEIVERS
from ssp_solver.lorawan.writing import Plan

_CROWDED_GAP = 0.02
"""The bound gives each device the air to itself, so a wider gap than this is the cost of a crowd."""
_NOTABLE = 0.001


def margins(plan: Plan, allocation: LorawanAllocation) -> LorawanMargins:
    signal, busy, collisions = _losses(plan).tolist()
    blocking = plan.air.blocking[: len(plan.forwards)] * plan.forwards
    busiest = plan.network.node_ids[int(blocking.argmax())] if blocking.max(initial=0) >= _NOTABLE else None
    bottleneck, words = _interruption(plan, allocation) or _shortage(allocation, busy > collisions, busiest)
    if (plan.orders != NO_ORDER).any():
        words += (
            f" On average a device loses {signal:.1%} of its readings with the air to itself, {collisions:.1%} more to "
            f"collisions, and {busy:.1%} to busy demodulators."
        )
    return LorawanMargins(
        bottleneck=bottleneck,
        lost_to_signal=signal,
        lost_to_demodulators=busy,
        lost_to_collisions=collisions,
        busiest_gateway=busiest,
        sentence=words,
    )


def _losses(plan: Plan) -> Floats:
    """The mean delivery falls in three steps: alone, with demodulators that others use, and with collisions."""
    network, air, sending = plan.network, plan.air, np.flatnonzero(plan.orders != NO_ORDER)
    if not len(sending):
        return np.zeros(3)
    delivery = np.ones((4, len(sending)))
    for rows in row_batches(len(sending), 2 * RECEIVERS):
        device, orders = sending[rows], plan.orders[sending[rows]]
        taken = 1 - np.prod(1 - air.at_nodes(air.receivers, device, orders)[0], axis=1)
        delivery[1, rows] = alone(network, air.receivers, device, orders).delivery
        delivery[2, rows] = 1 - (1 - (1 - network.loss[device]) * taken) ** transmissions(orders)
    delivery[3] = plan.chances.delivery[sending]
    return np.asarray(np.maximum(-np.diff(delivery.mean(axis=1)), 0))


def outage_in_words(plan: Plan) -> str | None:
    state = plan.network.state
    down = [node.id for node in state.nodes if not node.up and node.role != "candidate"]
    words = [f"{some(down)} {'is' if len(down) == 1 else 'are'} down."] if down else []
    if state.band and state.band.expired_nodes:
        words.append(f"The spectrum grant has expired at {some(state.band.expired_nodes)}.")
    return " ".join(words) or None


def _interruption(plan: Plan, allocation: LorawanAllocation) -> tuple[LorawanBottleneck, str] | None:
    cut_off = sum(one.reason in ("no_link", "no_backhaul") for one in allocation.unserved)
    lost = f" There is no way to a base station for {counted(cut_off, 'device')}." if cut_off else ""
    if cut_off and (outage := outage_in_words(plan)):
        return "outage", outage + lost
    if reclaims := reclaims_in_words(plan.network.state):
        return "reclaimed", reclaims + lost
    if allocation.overloaded:
        return "band", f"The mesh's airtime: it has no room for the frames of {some(allocation.overloaded)}."
    return None


def _shortage(allocation: LorawanAllocation, is_busy: bool, busiest: str | None) -> tuple[LorawanBottleneck, str]:
    served, gap = len(allocation.devices), allocation.objective.gap or 0
    crowded = max(((allocation.headcount and allocation.headcount.upper_bound) or 0) - served, 0)
    weak = len(allocation.unserved) - crowded
    more = f"up to {counted(crowded, 'more device')} could be served" if crowded else ""
    worth = (
        f"With the air to itself for each device, {more or f'batteries would gain at most {max(gap, _NOTABLE):.1%}'}."
    )
    worth += f" No order would serve {counted(weak, 'device')} even then." if weak else ""
    if crowded <= weak and gap < max(_CROWDED_GAP, weak / max(served + weak, 1)):
        return "signal", f"The devices' own signal. {worth}"
    if is_busy and busiest:
        return "demodulators", f"Demodulators, most of all at {busiest}. {worth}"
    return "collisions", f"Collisions, which more channels or more gateways would ease. {worth}"
