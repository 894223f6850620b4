"""An earlier allocation in the indices of today's network: a head start, and the orders that devices already have."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ssp_documents.allocation import Allocation
from ssp_solver.access.choices import LEFT_OUT, Choices
from ssp_solver.access.packing import NO_SLOT
from ssp_solver.access.radios import radios_of
from ssp_solver.arrays import Ints
from ssp_solver.certified.prices.subproblem import Duals
from ssp_solver.mesh.models import scheduler_for
from ssp_solver.radio.mesh import SendSet
from ssp_solver.radio.network import Network


@dataclass(frozen=True)
class WarmStart:
    """A row for every device. One whose node is no longer possible is left out, but keeps its block if it can."""

    choices: Choices
    slot: Ints
    first_subchannel: Ints
    duals: Duals | None
    send_sets: list[SendSet]
    allocation: Allocation

    @classmethod
    def of(cls, network: Network, allocation: Allocation) -> "WarmStart":
        row = {name: u for u, name in enumerate(network.device_ids)}
        column = {name: k for k, name in enumerate(network.node_ids) if network.mesh.connected[k]}
        orders = [
            (
                row[order.id],
                column.get(order.node, LEFT_OUT),
                order.subchannels,
                order.slot,
                order.first_subchannel,
                order.rate_bps,
            )
            for order in allocation.devices
            if order.id in row
        ]
        table = np.array(orders).reshape(-1, 6)
        device, node, count, slot, first = table[:, :5].astype(np.int64).T
        node[network.gain[device, node] == 0] = LEFT_OUT
        mode = radios_of(network).mode_numbers(device, [order.mode for order in allocation.devices if order.id in row])
        node[mode < 0] = LEFT_OUT
        fits = (slot < network.slots) & (first + count <= network.access.subchannels)
        slots, firsts = np.full(len(row), NO_SLOT), np.zeros(len(row), dtype=np.int64)
        slots[device[fits]], firsts[device[fits]] = slot[fits], first[fits]
        duals = None
        if prices := allocation.prices:
            backhaul = np.array([prices.backhaul.get(name, 0.0) for name in network.node_ids])
            duals = Duals(
                prices.subchannel, backhaul * (network.mesh.connected & ~network.mesh.is_sink), prices.admission
            )
        choices = Choices(device, node, count, table[:, 5], np.maximum(mode, 0))[fits].for_all(len(row))
        return cls(choices, slots, firsts, duals, _send_sets(network, allocation), allocation)


def link_numbers(network: Network) -> Callable[[Iterable[tuple[str, str]]], list[int | None]]:
    """Numbers hops as links; None for one that is gone, or that leads nowhere."""
    mesh = network.mesh
    column = {name: k for k, name in enumerate(network.node_ids) if mesh.connected[k]}
    return lambda hops: [mesh.link_between.get((column.get(i, -1), column.get(j, -1))) for i, j in hops]


def _send_sets(network: Network, allocation: Allocation) -> list[SendSet]:
    """The schedule's sets, without the links that have gone or now conflict."""
    scheduler, numbered = scheduler_for(network.mesh), link_numbers(network)
    return [sends for entry in allocation.schedule if (sends := scheduler.surviving(entry, numbered(entry.links)))]
