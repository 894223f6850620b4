"""Putting orders into ChirpStack, and taking them out."""

import logging
import time
from collections.abc import Iterable, Sequence
from functools import cache, partial

from ssp_bridge.pacing import Every, Warnings, log, patiently
from ssp_bridge.ports import BusyError, DeniedError, Monitor, OrderStore
from ssp_bridge.rules.events import Event
from ssp_bridge.rules.frames import COUNTERS, Answer
from ssp_bridge.rules.ledger import Ledger
from ssp_bridge.rules.orders import PLUGIN_ID, Profile, Record, Written
from ssp_documents.errors import InputError

_READ_COST = 0.1
"""Of the rate, where a write costs 1."""
_LONGEST_TURN_S, _LONGEST_PAUSE_S = 2, 30
_CHECK_EVERY_S, _FRAME_LOG_REST_S = 60, 600
_MOST_FRAME_LOGS = 50
_NO_PLUGIN = (
    f'ChirpStack has no ADR plugin with the id "{PLUGIN_ID}". Save the output of `ssp bridge plugin` on its machine, '
    "name that file in [network] adr_plugins, and restart it."
)
_READ_ONLY = "The key in SSP_SERVER_KEY may not write devices. Make an API key that is not read-only."


class Writer:
    def __init__(self, store: OrderStore, ledger: Ledger, rate: float, monitor: Monitor) -> None:
        self._store, self.ledger, self._rate, self._monitor = store, ledger, rate, monitor
        self._warnings, self._checking = Warnings(), Every(_CHECK_EVERY_S)
        self._has_written = False
        self._next_call_at = self._frame_log_at = self._pause_s = 0.0
        self.trouble: str | None = None
        """Why it cannot write, if it cannot."""

    def check(self) -> None:
        """Raises unless the plugin is loaded, and the key may write a chosen device.

        A tenant's key can list no device without its tenant's id. Its first write is then the check.
        """
        if not patiently(self._store.has_plugin):
            raise InputError.at("--apply", _NO_PLUGIN)
        profile = cache(lambda name: patiently(partial(self._profile, name)))
        try:
            devices = self._store.devices()
            chosen = next((one for one in devices if self.ledger.choice.includes(one, profile(one.profile_id))), None)
        except DeniedError:
            log("The key cannot list devices without --tenant, so the first order will show whether it may write.")
            return
        if not chosen:
            self._warnings.warn("No device in ChirpStack is among the chosen ones yet.")
            return
        try:
            patiently(partial(self._store.rewrite, chosen.eui))
        except DeniedError:
            raise InputError.at("SSP_SERVER_KEY", _READ_ONLY) from None
        self._has_written = True

    def _profile(self, profile_id: str) -> Profile:
        try:
            return self._store.profile(profile_id)
        except DeniedError:
            self._warnings.warn("A device profile cannot be read, so it is taken to use the plugin.", id=profile_id)
            return Profile()

    def hear(self, events: Sequence[Event]) -> None:
        """Adds to each uplink `observed`, `order_outcome`, and any settings that the device has just accepted."""
        answers = self._answers(events)
        for event in events:
            answer = answers.get(event.device, {}).get(event.uplink["counter"] % COUNTERS)
            event.uplink["observed"] = self.ledger.hear(event, answer)
            event.uplink["order_outcome"] = self.ledger.outcome_of(event.device, event.at)
            if answer and answer.is_accepted and answer.order.data_rate == event.uplink["data_rate"]:
                event.uplink |= answer.order._asdict()

    def _answers(self, events: Sequence[Event]) -> dict[str, dict[int, Answer]]:
        awaited = {event.device for event in events if self.ledger.awaits_answer(event)}
        if not awaited or self.trouble or time.monotonic() < self._frame_log_at:
            return {}
        newest = {event.device: event for event in events if event.device in awaited}
        if not (answers := self._store.answers([*newest.values()][-_MOST_FRAME_LOGS:])):
            self._frame_log_at = time.monotonic() + _FRAME_LOG_REST_S
            self._warnings.warn("The frame log cannot be read, so only a new data rate shows that an order was taken.")
        return answers

    def write(self) -> None:
        """Take one turn at the devices that are due."""
        if time.monotonic() < self._next_call_at:
            return
        try:
            self._check_again()
            self._take_turn()
        except (BusyError, DeniedError) as error:
            self._pause_s = min(2 * self._pause_s or 0.5, _LONGEST_PAUSE_S)
            self.trouble, self._next_call_at = str(error), time.monotonic() + self._pause_s
            self._checking.make_due()
        else:
            self.trouble, self._pause_s = None, 0

    def _check_again(self) -> None:
        if self._checking.is_due:
            with self._checking.run():
                if not self._store.has_plugin():
                    raise DeniedError(_NO_PLUGIN)
                self.ledger.profiles |= {name: self._profile(name) for name in self.ledger.profiles}

    def _take_turn(self) -> None:
        ends_at = time.monotonic() + _LONGEST_TURN_S
        for name in self.ledger.due(time.time()):
            if max(self._next_call_at, now := time.monotonic()) > ends_at:
                return
            time.sleep(max(self._next_call_at - now, 0))
            cost = 1 if self._visit(name) else _READ_COST
            self._next_call_at = time.monotonic() + cost / self._rate

    def _visit(self, name: str) -> bool:
        """Returns whether it wrote, or tried to. It decides on the device as it is now, whose tags may be new."""
        ledger, was_read = self.ledger, False

        def variable_for(record: Record) -> str | None:
            nonlocal was_read
            was_read = True
            if record.profile_id not in ledger.profiles:
                ledger.profiles[record.profile_id] = self._profile(record.profile_id)
            if (profile := ledger.profiles[record.profile_id]).ignores_orders and ledger.choice.includes(
                record, profile
            ):
                self._warnings.warn(
                    f"The profile {profile.name} does not use the plugin, so its devices are only watched."
                )
            return ledger.variable_for(record, time.time())

        try:
            record, variable = self._store.edit(name, variable_for)
        except DeniedError:
            if was_read and not self._has_written:
                raise InputError.at("SSP_SERVER_KEY", _READ_ONLY) from None
            ledger.note_denied(name, time.time(), was_read)
            return was_read
        ledger.note_stored(record, variable, time.time())
        if variable == record.variable:
            return False
        self._has_written = True
        self._monitor.note_write()
        old, new = Written.parse(record.variable), Written.parse(variable)
        if not new:
            log("handed back", device=name)
        elif not old or old.order != new.order:
            log("order written", device=name, **new.order._asdict())
        return True

    def tell_outcomes(self) -> None:
        for name, outcome in self.ledger.changes:
            level = logging.WARNING if outcome in ("refused", "never_taken", "not_written") else logging.INFO
            log(
                "order waiting again" if outcome == "waiting" else f"order {outcome.replace('_', ' ')}",
                level,
                device=name,
            )
        self.ledger.changes.clear()
        self._monitor.note_outcomes(self.ledger.outcomes(time.time()))


def release(store: OrderStore, devices: Iterable[str], rate: float) -> tuple[int, list[str]]:
    """Remove these devices' orders. Returns how many had one, and the devices that ChirpStack denied."""
    released, denied = 0, []
    for name in devices:
        try:
            record, _ = patiently(partial(store.edit, name, lambda _: None))
        except DeniedError:
            denied.append(name)
            continue
        released += record.variable is not None
        time.sleep((_READ_COST if record.variable is None else 1) / rate)
    return released, denied
