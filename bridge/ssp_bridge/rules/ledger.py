"""Which order each device has in ChirpStack, which it should have, and what has become of it.

None of this is stored. After a restart it is read again from ChirpStack and from the controller.
"""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from ssp_bridge.rules.events import Event
from ssp_bridge.rules.frames import Answer
from ssp_bridge.rules.orders import Choice, Order, Profile, Record, Written, is_eui
from ssp_documents.lorawan import OrderOutcome

PATIENCE = 48
"""In uplinks. The plugin may wait for a history of 20 twice: before it raises the power, and after."""
_RETRY_S, _REREAD_S = 300, 86_400


@dataclass(slots=True)
class _Device:
    record: Record | None = None
    written: Written | None = None
    read_at: float = -math.inf
    retry_at: float = 0
    labels: str | None = None
    address: str | None = None
    sets_adr: bool = True
    data_rate: int | None = None
    outcome: OrderOutcome | None = None
    uplinks: int = 0
    """Since its order was written, or since it left that order."""
    obeys: bool = True
    is_newly_ordered: bool = False
    """Its next uplink is still on the default rule's settings, as an order comes only in a reply."""

    def has_order(self, now: float) -> bool:
        return self.written is not None and self.written.expires_at > now


class Ledger:
    def __init__(self, choice: Choice, life_s: float) -> None:
        self.choice, self.life_s = choice, life_s
        self.profiles: dict[str, Profile] = {}
        self.changes: list[tuple[str, OrderOutcome]] = []
        """The outcomes that are new since the caller last emptied this."""
        self._devices: dict[str, _Device] = {}
        self._orders: Mapping[str, Order] = {}
        self._fixed: Collection[str] = ()

    def plan(self, orders: Mapping[str, Order], fixed: Collection[str]) -> None:
        """The controller's orders, and the devices that take none."""
        self._orders, self._fixed = orders, fixed
        self._devices |= {name: _Device() for name in orders if name not in self._devices and is_eui(name)}

    def _wanted(self, record: Record) -> Order | None:
        profile = self.profiles[record.profile_id]
        if profile.ignores_orders or record.eui in self._fixed or not self._devices[record.eui].sets_adr:
            return None
        return self._orders.get(record.eui) if self.choice.includes(record, profile) else None

    def variable_for(self, record: Record, now: float) -> str | None:
        """What the device's variable should be. It stays as it is for the first half of its life."""
        if not (order := self._wanted(record)):
            return None
        old = Written.parse(record.variable)
        if old and old.order == order and self.life_s / 2 < old.expires_at - now <= self.life_s + 1:
            return record.variable
        return str(Written(order, math.ceil(now + self.life_s)))

    def due(self, now: float) -> list[str]:
        """The devices to write, by the expiry of what they have, and then those to read."""
        writes, reads = [], []
        for name, device in self._devices.items():
            if device.retry_at > now:
                continue
            if device.record and self.variable_for(device.record, now) != device.record.variable:
                writes.append((device.written.expires_at if device.written else math.inf, name))
            elif device.read_at + _REREAD_S < now:
                reads.append((device.read_at, name))
        return [name for _, name in (*sorted(writes), *sorted(reads))]

    def note_stored(self, before: Record, variable: str | None, now: float) -> None:
        """The device was read as `before`, and now has this variable."""
        device, old, new = self._devices[before.eui], Written.parse(before.variable), Written.parse(variable)
        was_live = old is not None and old.expires_at > now
        is_same = was_live and device.written and new and device.written.order == new.order
        device.record, device.written, device.read_at = before._replace(variable=variable), new, now
        device.is_newly_ordered |= not was_live
        if not is_same or device.outcome == "not_written":
            device.outcome, device.uplinks = "waiting" if new else None, 0

    def note_denied(self, name: str, now: float, was_read: bool) -> None:
        """ChirpStack refused the write, or else the read: it has no such device, or none that the key may see."""
        device = self._devices[name]
        device.retry_at = now + (_RETRY_S if was_read or device.has_order(now) else _REREAD_S)
        if was_read or device.written or self.choice.is_everyone or name in self.choice.devices:
            self._conclude(name, "not_written")

    def awaits_answer(self, event: Event) -> bool:
        """Whether the frame log is worth reading for this uplink."""
        device = self._devices.get(event.device)
        if not (device and device.has_order(event.at)):
            return False
        is_open = device.outcome != "applied" and device.uplinks < PATIENCE
        return is_open or (event.uplink["data_rate"], event.address) != (device.data_rate, device.address)

    def hear(self, event: Event, answer: Answer | None) -> bool | None:
        """Returns whether the device is only observed, as its settings are not ours. None until it has been read."""
        if not is_eui(event.device):
            return True
        device, rate = self._devices.setdefault(event.device, _Device()), event.uplink["data_rate"]
        if device.labels != event.labels:
            device.read_at, device.retry_at = -math.inf, 0
        rate_before, is_newly_ordered = device.data_rate, device.is_newly_ordered
        device.labels, device.sets_adr = event.labels, event.uplink.get("adr", True)
        has_joined = device.address not in (None, event.address)
        device.data_rate, device.address, device.is_newly_ordered = rate, event.address, False
        if not device.record:
            return True if device.retry_at else None
        if is_newly_ordered or not device.has_order(event.at) or self.profiles[device.record.profile_id].ignores_orders:
            return True
        if has_joined:
            # A join resets its settings, and ChirpStack's count of refusals.
            device.uplinks = 0
            self._conclude(event.device, "waiting")
            return True
        self._judge(event.device, rate_before, answer)
        return not device.obeys

    def _judge(self, name: str, rate_before: int | None, answer: Answer | None) -> None:
        device = self._devices[name]
        assert device.written
        order, is_at_rate = device.written.order, device.data_rate == device.written.order.data_rate
        device.uplinks += 1
        if answer:
            device.obeys = answer.is_accepted
            if not answer.is_accepted or answer.order == order:
                self._conclude(name, "applied" if answer.is_accepted else "refused")
        elif is_at_rate and rate_before not in (None, order.data_rate):
            device.obeys = True
            self._conclude(name, "applied")
        elif not is_at_rate and device.outcome in ("applied", "unconfirmed"):
            # It has backed off.
            device.uplinks = 0
            self._conclude(name, "waiting")
        if device.outcome == "waiting" and device.uplinks >= PATIENCE:
            device.obeys &= is_at_rate
            self._conclude(name, "unconfirmed" if is_at_rate else "never_taken")

    def _conclude(self, name: str, outcome: OrderOutcome) -> None:
        if self._devices[name].outcome != outcome:
            self._devices[name].outcome = outcome
            self.changes.append((name, outcome))

    def outcome_of(self, name: str, now: float) -> OrderOutcome | None:
        """None if it has no order, or that has expired."""
        device = self._devices.get(name)
        return device.outcome if device and (device.has_order(now) or device.outcome == "not_written") else None

    def outcomes(self, now: float) -> Counter[OrderOutcome]:
        return Counter(outcome for name in self._devices if (outcome := self.outcome_of(name, now)))
