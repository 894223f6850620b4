"""The slotted fallback that stops the relayed devices, and moves nobody."""

from functools import partial

import numpy as np

from ssp_documents.allocation import Allocation, MarginSpent, UsedBand
from ssp_documents.state import NetworkState
from ssp_solver.arrays import Ints
from ssp_solver.radio.network import Network
from ssp_solver.results.plan import Certificate, scored
from ssp_solver.results.reasons import explain_unserved, state_warnings, with_association
from ssp_solver.verifier.proof import profits_at


def without_mesh(state: NetworkState, allocation: Allocation) -> Allocation:
    """Stop the relayed devices, and keep all other orders. No device moves, so no outage can invalidate the result."""
    assert allocation.prices is not None
    state = state.without_band()
    network = Network.build(state, allocation.slots)
    direct = [device for device in allocation.devices if not device.is_relayed]
    served, value = network.rows_in(direct), float(network.scores_in(direct).sum())
    proof = Certificate(allocation.prices, np.inf).for_fewer(
        len(direct), network.cells, partial(profits_at, network, allocation)
    )
    left_out = np.setdiff1d(np.arange(len(network.device_ids)), served)
    association = _stranded_at_routers(network, allocation, left_out)
    spent = set(allocation.margin_spent.devices if allocation.margin_spent else ())
    spending = [device.id for device in direct if device.id in spent]
    cells_used = sum(device.subchannels for device in direct)
    changes = {
        "objective": scored(network, served, value, proof.upper_bound),
        "prices": proof.prices,
        "headcount": None,
        "band": UsedBand(usable_hz=0, channels=network.mesh.channels_used([])),
        "devices": direct,
        "unserved": explain_unserved(network.restricted(association), left_out, cells_used, 0),
        "margin_spent": MarginSpent(devices=spending) if spending else None,
        "earlier_routes": None,
        "store_bytes": network.store_bytes(direct) or None,
        "links": [],
        "schedule": [],
        "warnings": ["Devices at routers have been stopped until the next plan.", *state_warnings(state, network)],
    }
    return with_association(allocation.model_copy(update=changes), association)


def _stranded_at_routers(network: Network, allocation: Allocation, left_out: Ints) -> dict[str, str]:
    """Pin each relayed device to its router, and each that lacked capacity to the router that hears it best."""
    routers, at = np.flatnonzero(network.is_router), {device.id: device.node for device in allocation.devices}
    waiting = {device.id for device in allocation.unserved if device.reason in ("capacity", "waiting")}
    return {
        name: at.get(name) or network.node_ids[routers[network.gain[u, routers].argmax()]]
        for u in left_out.tolist()
        if len(routers) and ((name := network.device_ids[u]) in at or name in waiting)
    }
