"""Map an earlier allocation onto the present network's indices, for warm starts and for keeping orders."""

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
    """The earlier orders, a row for every device. One whose node is gone is left out, but keeps its block."""

    choices: Choices
    slot: Ints
    first_subchannel: Ints
    duals: Duals | None
    send_sets: list[SendSet]
    allocation: Allocation

    @classmethod
    def of(cls, network: Network, allocation: Allocation) -> "WarmStart":
        orders, column = [order for order in allocation.devices if order.id in network.row], _connected_nodes(network)
        device, devices = network.rows_of(order.id for order in orders), len(network.device_ids)
        table = [(column.get(o.node, LEFT_OUT), o.subchannels, o.slot, o.first_subchannel) for o in orders]
        node, count, slot, first = np.array(table, dtype=np.int64).reshape(-1, 4).T
        rate_bps = np.array([order.rate_bps for order in orders], dtype=np.float64)
        node[network.gain[device, node] == 0] = LEFT_OUT
        mode = radios_of(network).mode_numbers(device, [order.mode for order in orders])
        node[mode < 0] = LEFT_OUT
        fits = (slot < network.slots) & (first + count <= network.access.subchannels)
        slots, firsts = np.full(devices, NO_SLOT), np.zeros(devices, dtype=np.int64)
        slots[device[fits]], firsts[device[fits]] = slot[fits], first[fits]
        duals = None
        if prices := allocation.prices:
            backhaul = network.by_node(prices.backhaul) * (network.mesh.connected & ~network.mesh.is_sink)
            duals = Duals(prices.subchannel, backhaul, prices.admission)
        choices = Choices(device, node, count, rate_bps, np.maximum(mode, 0))[fits].for_all(devices)
        return cls(choices, slots, firsts, duals, _send_sets(network, allocation), allocation)


def _connected_nodes(network: Network) -> dict[str, int]:
    return {name: k for name, k in network.node_index.items() if network.mesh.connected[k]}


def link_numbers(network: Network) -> Callable[[Iterable[tuple[str, str]]], list[int | None]]:
    """Make a function that maps hops to link indices; None for a link that is gone or disconnected."""
    mesh, column = network.mesh, _connected_nodes(network)
    return lambda hops: [mesh.link_between.get((column.get(i, -1), column.get(j, -1))) for i, j in hops]


def _send_sets(network: Network, allocation: Allocation) -> list[SendSet]:
    """List the schedule's sets, without the links that have gone or now conflict."""
    scheduler, numbered = scheduler_for(network.mesh), link_numbers(network)
    return [sends for entry in allocation.schedule if (sends := scheduler.surviving(entry, numbered(entry.links)))]
