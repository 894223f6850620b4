"""LoRaWAN as an `AccessScheme`."""

from collections import Counter
from functools import cached_property
from statistics import fmean
from typing import Any

import numpy as np

from ssp_documents.allocation import AnyAllocation, LorawanAllocation, Verdict
from ssp_documents.changes import changes_between
from ssp_documents.errors import InputError
from ssp_documents.state import NetworkState
from ssp_solver.access_scheme import SolveOptions
from ssp_solver.arrays import Floats
from ssp_solver.budget import Budget
from ssp_solver.lorawan.chance import doubts
from ssp_solver.lorawan.explaining import LorawanExplainer
from ssp_solver.lorawan.losses import LorawanFailing
from ssp_solver.lorawan.needs import Needs
from ssp_solver.lorawan.network import LorawanNetwork
from ssp_solver.lorawan.orders import order_in
from ssp_solver.lorawan.planning import plan_afresh, plan_steadily, with_same_orders
from ssp_solver.lorawan.siting import LorawanSiting
from ssp_solver.lorawan.verifier import check
from ssp_solver.placement.survey import Estimates


class LorawanScheme:
    def solve(self, state: NetworkState, budget: Budget, options: SolveOptions) -> LorawanAllocation:
        if options.method != "certified":
            raise InputError.at("method", "method parametric is the paper's, for slotted access. Choose certified.")
        if options.association:
            message = "association means nothing with access.lorawan, where a device belongs to no node. Remove it."
            raise InputError.at("association", message)
        return plan_afresh(state, budget)

    def wrote(self, allocation: AnyAllocation) -> bool:
        return allocation.gateway_routes is not None

    def verify(self, state: NetworkState, allocation: LorawanAllocation) -> Verdict:
        return check(state, allocation)

    def holds(self, state: NetworkState, allocation: LorawanAllocation) -> bool:
        """A fallback is planned for less spectrum than the state has, so it is only ever good for its own revision."""
        return False

    def replanning(self, state: NetworkState, current: LorawanAllocation, budget: Budget, holdings: object) -> "Steady":
        return Steady(state, current, budget)

    def with_valid_proof(self, state: NetworkState, allocation: LorawanAllocation, budget: Budget) -> LorawanAllocation:
        """Each plan has a bound of its own, and borrows none."""
        return allocation

    def rerouted(self, state: NetworkState, allocation: LorawanAllocation, budget: Budget) -> LorawanAllocation | None:
        found = with_same_orders(state, allocation, budget)
        return None if changes_between(allocation, found).new_orders else found

    def without_mesh(self, state: NetworkState, allocation: LorawanAllocation) -> None:
        """No device is ordered to a node, so the fallback for the band is never passed over."""

    def siting(self, estimates: Estimates, min_life_years: float | None) -> LorawanSiting:
        return LorawanSiting(estimates, min_life_years)

    def failing(self, state: NetworkState, plan: LorawanAllocation) -> LorawanFailing:
        return LorawanFailing(state, plan)

    def chances(self, state: NetworkState) -> Floats:
        network = LorawanNetwork.build(state)
        return doubts(network, Needs.of(network), network.everyone).chance

    def explainer(self, state: NetworkState, allocation: LorawanAllocation) -> LorawanExplainer:
        return LorawanExplainer(state, allocation)

    def figures(self, state: NetworkState, allocation: LorawanAllocation) -> dict[str, Any]:
        network, served = LorawanNetwork.build(state), allocation.devices
        rows = np.array([network.row[one.id] for one in served], dtype=np.int64)
        energy_j = network.energy_j(rows, np.array([*map(order_in, served)], dtype=np.int64))
        bits = 8 * network.payload_bytes[rows] * [one.delivery for one in served]
        return {
            "efficiency_bits_per_j": float((bits / energy_j).mean()) if served else 0,
            "subchannels_used": 0,
            "subchannels": 0,
            "delivery": fmean(one.delivery for one in served) if served else None,
            "spreading_factors": dict(sorted(Counter(one.spreading_factor for one in served).items())),
        }


class Steady:
    """Planning again, where the devices have orders already."""

    awaits_room = False

    def __init__(self, state: NetworkState, current: LorawanAllocation, budget: Budget) -> None:
        self._state, self._current, self._budget = state, current, budget

    @cached_property
    def _best(self) -> LorawanAllocation:
        return plan_steadily(self._state, self._current, self._budget, improves=True)

    def steady_allocation(self, *, improves: bool = True) -> LorawanAllocation:
        return self._best if improves else plan_steadily(self._state, self._current, self._budget, improves=False)

    def next_allocation(self) -> LorawanAllocation | None:
        current, best = self._current, self._best
        known = [{entry.id for entry in one.entries} for one in (current, best)]
        is_same = not any(changes_between(current, best).to_dict().values()) and current.band == best.band
        return None if is_same and known[0] == known[1] else best

    def with_new_figures(self, *, must_prove: bool) -> tuple[LorawanAllocation, bool] | None:
        """Each device's delivery follows all the others' reports, so the figures are always worked out again."""
        return self._best, True
