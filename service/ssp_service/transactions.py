"""Running a rule of control against the store: read, decide, and write only if nothing has changed meanwhile."""

import contextlib
import secrets
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import Any, Generic, TypeVar

from ssp_service.control.allocation import StoredAllocation
from ssp_service.control.network import StoredNetwork
from ssp_service.control.spectrum.band import expire_band, has_expired
from ssp_service.control.upgrade import is_of_an_earlier_format, upgrade
from ssp_service.errors import NotFoundError
from ssp_service.records import Command, Records
from ssp_service.store.backend import Backend, ConflictError, Turn

T = TypeVar("T")
R = TypeVar("R")
_LEAST_TURN_S, _PAUSE_S = 0.25, 0.001


class Attempt:
    """One run of a rule."""

    def __init__(self, backend: Backend, turn: Turn | None) -> None:
        self.records, self._backend, self._turn = Records(self._fetch), backend, turn
        self._has_claimed = bool(turn and turn.claim_ms)
        self._now: float | None = None

    def _fetch(self, reads: Sequence[Command], writes: Sequence[Command] = ()) -> Sequence[Any]:
        time_s, replies = self._backend.step(self.records.guards, reads, writes, self._turn)
        self._now = time_s if self._now is None else self._now
        self._turn = self._turn and replace(self._turn, claim_ms=None)
        return replies

    @property
    def now(self) -> float:
        """The store's time at the first read, so that all processes share one clock."""
        if self._now is None:
            self.records.load()
        assert self._now is not None
        return self._now

    def commit(self) -> None:
        """Apply the writes, and give up any turn that this attempt has claimed."""
        if self.records.writes or self._has_claimed:
            self._fetch((), self.records.writes)


class Transactions:
    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self._highest: dict[str, tuple[str, int]] = {}
        """Each network's epoch, and the highest version seen in it. Guessing the version right saves a round trip."""

    def run(self, rule: Callable[[Attempt], T], network: str | None = None, *, urgent: bool = False) -> T:
        """Run the rule until its writes go in. The writers that name the same `network` take turns if they collide."""
        turn = Turn(f"ssp:turn:{network}", secrets.token_hex(8), urgent) if network else None
        while True:
            attempt, began = Attempt(self.backend, turn), time.monotonic()
            with contextlib.suppress(ConflictError):
                result = rule(attempt)
                attempt.commit()
                return result
            if turn and turn.claim_ms and not urgent:
                time.sleep(_PAUSE_S)
            if turn:
                needed_ms = round(1000 * (_LEAST_TURN_S + 2 * (time.monotonic() - began)))
                turn = replace(turn, claim_ms=max(needed_ms, turn.claim_ms or 0))

    def _open(self, records: Records, name: str, expect: Callable[[StoredNetwork], object] | None) -> StoredNetwork:
        net = StoredNetwork(records, name)
        StoredAllocation(records, net.key(f"v:{self._highest.get(name, ('', 0))[1]}"))
        if expect:
            expect(net)
        return net

    def change(
        self,
        name: str,
        rule: Callable[[StoredNetwork, float], T],
        expect: Callable[[StoredNetwork], object] | None = None,
        *,
        urgent: bool = False,
    ) -> T:
        """Run a rule that may change this network, which need not exist. `expect` names what it is likely to read.

        The rule finds the network in the present format, and off any spectrum whose time has run out.
        """

        def attempted(attempt: Attempt) -> tuple[T, StoredNetwork]:
            net = self._open(attempt.records, name, expect)
            net.fields.guard()
            now, (epoch, version) = attempt.now, self._highest.get(name, ("", 0))
            net.highest_seen = version if epoch == net.epoch else 0
            if is_of_an_earlier_format(net):
                upgrade(net)
            expire_band(net, now)
            result = rule(net, now)
            if attempt.records.writes and net.exists:
                net.writes += 1
            return result, net

        result, net = self.run(attempted, name, urgent=urgent)
        self._note_version(net)
        return result

    def change_existing(self, name: str, rule: Callable[[StoredNetwork, float], object]) -> None:
        """Like `change`, but raise if there is no such network."""
        if not self.change(name, lambda net, now: net.exists and (rule(net, now), True)[1]):
            raise NotFoundError.network(name)

    def look(
        self,
        name: str,
        rule: Callable[[StoredNetwork, float], T],
        expect: Callable[[StoredNetwork], object] | None = None,
    ) -> T:
        """Run a rule that only reads. Reports do not disturb it. It never sees a right to the band that has run out."""

        def attempted(attempt: Attempt) -> list[T]:
            net = self._open(attempt.records, name, expect)
            net.fields.guard("epoch", "version", "in_force")
            self._note_version(net)
            if not net.exists:
                raise NotFoundError.network(name)
            return [] if is_of_an_earlier_format(net) or has_expired(net, attempt.now) else [rule(net, attempt.now)]

        while not (found := self.run(attempted)):
            self.change(name, lambda *_: None, urgent=True)
        return found[0]

    def _note_version(self, net: StoredNetwork) -> None:
        epoch, version = self._highest.pop(net.name, ("", 0))
        if net.exists:
            self._highest[net.name] = net.epoch, max(net.version, version if epoch == net.epoch else 0)


class Batches(Generic[T, R]):
    """Threads that want the same thing at once share one run, so that they do not collide and share one disk flush."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: dict[Hashable, list[tuple[T, Future[R]]]] = defaultdict(list)
        self._running: set[Hashable] = set()

    def run(self, key: Hashable, item: T, run_all: Callable[[list[T]], list[R]]) -> R:
        result: Future[R] = Future()
        with self._changed:
            self._waiting[key].append((item, result))
            self._changed.wait_for(lambda: result.done() or key not in self._running)
            if result.done():
                return result.result()
            self._running.add(key)
            items, results = zip(*self._waiting.pop(key), strict=True)
        try:
            for future, outcome in zip(results, run_all(list(items)), strict=True):
                future.set_result(outcome)
        except BaseException as error:
            for future in results:
                future.set_exception(error)
        with self._changed:
            self._running.remove(key)
            self._changed.notify_all()
        return result.result()
