"""An allocation's totals as sums over its devices, so that a few devices' terms can be replaced."""

import math
from collections.abc import Mapping
from typing import Self

from ssp_documents.allocation import Allocation, Objective, Prices, UsedBand
from ssp_documents.base import Document
from ssp_documents.state import NetworkState, ObjectiveKind
from ssp_service.live.ledgers import Ledger
from ssp_solver.radio.network import Network, whole_bytes
from ssp_solver.radio.objective import relative_gap
from ssp_solver.replanning.adjusting import Terms, terms_of
from ssp_solver.verifier.part import serves_all_in_reach


class Totals(Document):
    """They follow the newest reports, where the published figures are those of the allocation's `solved_revision`."""

    kind: ObjectiveKind
    slots: int
    band: UsedBand
    prices: Prices
    """Without the part that proves the mesh's term of the bound, which does not change."""
    devices: int = 0
    bound: float = 0
    value: float = 0
    weight: float = 0
    required: float = 0
    stored_bits: dict[str, float] = {}
    """By router."""

    @property
    def objective(self) -> Objective:
        bound = max(self.bound, self.value)
        gap = relative_gap(self.kind, self.value, bound, self.weight)
        return Objective(kind=self.kind, value=self.value, upper_bound=bound, gap=gap)

    @property
    def store_bytes(self) -> dict[str, int]:
        return {node: size for node, size in whole_bytes(self.stored_bits).items() if size > 0}

    def plus(self, terms: Mapping[str, Terms], allocation: Allocation, sign: int = 1) -> Self:
        """Add the terms of the devices in this allocation, or with a `sign` of −1, take them away."""
        sums = {
            name: getattr(self, name) + sign * math.fsum(getattr(one, name) for one in terms.values())
            for name in ("bound", "value", "weight", "required")
        }
        bits = dict(self.stored_bits)
        for order in allocation.devices:
            if terms[order.id].stored_bits:
                bits[order.node] = bits.get(order.node, 0) + sign * terms[order.id].stored_bits
        return self.model_copy(update=sums | {"devices": self.devices + sign * len(terms), "stored_bits": bits})


def ledger_of(state: NetworkState, allocation: Allocation) -> Ledger | None:
    """For an allocation that has verified on this state. None if one device's report can change others' terms.

    It can where weights follow the median battery, where routers store, and where devices compete to be served.
    """
    prices, bound = allocation.prices, allocation.objective.upper_bound
    if prices is None or bound is None or state.policy.weights == "battery" or state.stored:
        return None
    if not serves_all_in_reach(network := Network.build(state, allocation.slots), allocation):
        return None
    terms, prices = terms_of(network, allocation), prices.model_copy(update={"regions": None, "cliques": None})
    fixed = {"kind": network.objective, "slots": allocation.slots, "band": allocation.band, "prices": prices}
    totals = Totals.model_validate(fixed).plus(terms, allocation).model_copy(update={"bound": bound})
    return ledger_part(state, allocation, totals, terms)


def ledger_part(state: NetworkState, allocation: Allocation, totals: Totals, terms: Mapping[str, Terms]) -> Ledger:
    """Each device's entry has its terms, and then its report interval and traffic if it sleeps."""
    sleepers, spent = state.sleepers(), allocation.margin_spent
    entries = {name: (*one, *sleepers.get(name, ())) for name, one in terms.items()}
    return Ledger(totals.to_dict(), entries, {*spent.devices} if spent else ())
