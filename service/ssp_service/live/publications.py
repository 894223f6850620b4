"""Publishing allocations, and reading them."""

from collections.abc import Mapping
from dataclasses import dataclass

from ssp_documents.allocation import Allocation
from ssp_documents.answers import Publication
from ssp_documents.delivery import DeliveryPage, EarlierOrder, MeasuredDelivery, Sleeper
from ssp_documents.memory import collector_paused
from ssp_documents.units import SECONDS_A_DAY
from ssp_service.control.network import StoredNetwork
from ssp_service.control.orders import delivery
from ssp_service.control.orders.amending import BODY, whole
from ssp_service.control.orders.prepared import BAND_FALLBACKS
from ssp_service.control.reading import allocations as reading
from ssp_service.control.reading.allocations import Reading, Which
from ssp_service.control.reading.measured import measured_delivery
from ssp_service.control.work.results import Findings, Outcome, Result, publish_round
from ssp_service.live.drafts import Draft, Workbench
from ssp_service.live.snapshots import Snapshot
from ssp_service.transactions import Transactions

__all__ = ["BatteryReading", "Findings", "Outcome", "Publications", "Reading", "Stored", "Which"]

BatteryReading = tuple[float | None, float]
"""A device's `battery_j`, and since when the state has had that figure."""


@dataclass(frozen=True)
class Stored:
    """What a round of planning starts from, beside the state."""

    current: Allocation | None
    fallback: Allocation | None
    is_outdated: bool
    """Whether the current one is a fallback that was already out of date when it was published."""
    is_channel_fallback: bool
    """Whether the current one is a channel's fallback or a cut, which no round of planning has looked at yet."""
    can_drop_relayed: bool
    """Whether the fallback that only stops relayed devices was prepared for the current version."""
    earlier_orders: list[EarlierOrder]
    sleepers: dict[str, Sleeper]
    """As the current allocation knew them, with those that have left since."""
    replaced: dict[str, str]
    """By device that was replaced, its successor."""
    batteries: dict[str, BatteryReading]
    set_aside: list[str]
    """The devices that `device_ttl_s` has taken out of the state."""
    now: float


class Publications:
    def __init__(self, transactions: Transactions) -> None:
        self._transactions, self._backend = transactions, transactions.backend

    def publish(
        self,
        snapshot: Snapshot,
        ticket: str,
        history: int,
        drafts: Mapping[str, Draft],
        found: Findings,
        *,
        plan_goes_live: bool,
    ) -> Outcome:
        """`drafts` has a round's `plan`, new `figures` or neither, and then its fallbacks for the band."""
        bench = Workbench(self._backend, snapshot)
        built = {name: bench.build(draft) for name, draft in drafts.items() if name not in BAND_FALLBACKS}
        live = built.get("plan") if plan_goes_live else None
        built |= {name: bench.build(draft, live) for name, draft in drafts.items() if name in BAND_FALLBACKS}
        result = Result(snapshot, ticket, history, {name: bench.stage(one) for name, one in built.items()})
        return self._transactions.change(snapshot.network, lambda net, now: publish_round(net, result, found, now))

    def read(self, network: str, part: str = "", which: Which = "current") -> Reading | None:
        """`part` is `body`, `node:<id>` or `device:<id>`. None if there is no such allocation."""
        return self._transactions.look(
            network,
            lambda net, now: reading.read(net, part, which, now),
            lambda net: reading.expect_to_read(net, part, which),
        )

    def next_switch_s(self, network: str) -> float:
        return self._transactions.look(network, reading.next_switch_s)

    def history(self, network: str, after: int = 0) -> list[Publication]:
        """Oldest first."""
        return self._transactions.look(network, lambda net, now: reading.history(net, after, now))

    def delivery(self, network: str, limit: int) -> DeliveryPage:
        return self._transactions.look(network, lambda net, now: delivery.page(net, limit, now))

    def measured_delivery(self, network: str) -> MeasuredDelivery:
        return self._transactions.look(network, lambda net, now: measured_delivery(net, network))

    def battery_days_left(self, network: str) -> float | None:
        """Of the first battery to run out."""

        def rule(net: StoredNetwork, now: float) -> float | None:
            if not (batteries := net.current.fields.decoded("summary").get("batteries")):
                return None
            # A network that an earlier release stored has no time until its next round of planning.
            flat_at = net.first_flat_at or net.current.created_at + batteries["first_days"] * SECONDS_A_DAY
            return float(flat_at - now) / SECONDS_A_DAY

        return self._transactions.look(network, rule)

    def stored(self, snapshot: Snapshot) -> Stored:
        """If something has been published since the snapshot, this is newer, and the round's result will be stale."""
        with collector_paused():
            return self._transactions.look(snapshot.network, _stored)


def _stored(net: StoredNetwork, now: float) -> Stored:
    current, (fallback, drop_relayed) = net.current, map(net.stored, BAND_FALLBACKS)
    for allocation in (current, fallback):
        allocation.fields.expect(BODY)
    current.orders.expect(["sleepers"])
    net.batteries.expect()
    return Stored(
        current=Allocation.model_validate(whole(current)) if current.exists else None,
        fallback=Allocation.model_validate(whole(fallback)) if fallback.exists else None,
        is_outdated=current.is_outdated,
        is_channel_fallback="without" in current.fields or current.is_cut,
        can_drop_relayed=drop_relayed.prepared_for == net.version,
        earlier_orders=delivery.earlier_orders(net, now),
        sleepers=delivery.known_sleepers(net),
        replaced=net.replaced.all(),
        batteries={name: (energy_j, since) for name, (energy_j, since) in net.batteries.decoded().items()},
        set_aside=net.retired.stored_names(),
        now=now,
    )
