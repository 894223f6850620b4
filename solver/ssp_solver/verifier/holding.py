"""Check whether orders that were given for an earlier state still work."""

from dataclasses import replace

import numpy as np

from ssp_documents.allocation import Allocation
from ssp_documents.band import Band, FixedWidth
from ssp_documents.state import NetworkState
from ssp_solver.radio.band import expired_nodes, usable_hz
from ssp_solver.radio.network import Network
from ssp_solver.verifier.access import check_access, check_roster
from ssp_solver.verifier.backhaul import check_backhaul
from ssp_solver.verifier.delivery import check_delivery
from ssp_solver.verifier.findings import Findings, exceeds

# These compare the allocation's own figures, which belong to the state that it was solved for.
_FIGURES = {"band", "efficiency", "battery", "link", "maximal", "full_power", "whole_db", "route_load", "store_bytes"}


def value_if_it_holds(state: NetworkState, allocation: Allocation) -> float | None:
    """Score these orders in this state, ignoring fade margins. Returns None if they break a constraint."""
    if allocation.objective.kind != state.policy.objective:
        return None
    as_ordered: dict[str, object] = {"mesh": state.mesh.model_copy(update={"fade_margin_db": 0.0})}
    if state.channels is None:
        if allocation.band.usable_hz > usable_hz(state.band):
            return None
        width = FixedWidth(kind="fixed", hz=allocation.band.usable_hz)
        as_ordered["band"] = Band(bandwidth=width, expired_nodes=expired_nodes(state.band))
    # The access margin is taken off afterwards, so that the devices' arrays of the same round are used again.
    network = Network.build(state.model_copy(update=as_ordered), allocation.slots).shifted(state.access.fade_margin_db)
    network, findings = replace(network, access=state.access.model_copy(update={"fade_margin_db": 0.0})), Findings()
    check_roster(network, allocation, findings)
    if not findings.violations:
        check_access(network, allocation, findings)
        check_delivery(network, allocation, findings)
        check_backhaul(network, allocation, findings)
    if any(violation.rule not in _FIGURES for violation in findings.violations):
        return None
    orders = allocation.devices
    served = network.rows_in(orders)
    rate_bps, power_w = np.array([order.rate_bps for order in orders]), np.array([order.power_w for order in orders])
    for order, load_bps in zip(orders, network.load_bps(served, rate_bps).tolist(), strict=True):
        if not order.stored_until and exceeds(load_bps, sum(route.rate_bps for route in order.routes)):
            return None
    # A stored device has no routes, so more traffic shows only in what its router must store.
    needed, stated = network.store_bytes(orders), allocation.store_bytes or {}
    if any(needed.get(order.node, 0) > stated.get(order.node, 0) for order in orders if order.stored_until):
        return None
    return float(network.score(served, network.efficiency_bits_per_j(served, rate_bps, power_w)).sum())
