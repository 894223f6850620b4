"""Jobs that read a whole network. They run one at a time, in whichever process suits its size."""

import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

from ssp_api.work.recent import Recent
from ssp_documents.answers import Publication
from ssp_service.errors import NotFoundError
from ssp_service.store import Store
from ssp_service.store.connection import compact
from ssp_service.store.publications import Reading, Which
from ssp_service.store.revisions import Revision
from ssp_solver import Allocation, InputError, NetworkState
from ssp_solver.insight.explanation import Explainer

T = TypeVar("T")
_KEPT_ENTRIES = 6
"""A network has up to three: its state as text, its parsed allocation, and its explainer."""
_kept: Recent[tuple[Hashable, float, Any]] = Recent(_KEPT_ENTRIES)


@dataclass(frozen=True)
class Question:
    """What a reader saw of a network when it asked. Equal questions have the same answer."""

    network: str
    revision: Revision
    reconnections: int
    """A store that has come back may have lost revisions, and give their numbers out again."""
    allocation: Hashable = None
    was_steadied: bool = False
    asked_at: float = field(default_factory=time.monotonic, compare=False)


class StateText(NamedTuple):
    revision: int
    text: bytes


class AllocationText(NamedTuple):
    header: Reading
    text: bytes


def identity(reading: Reading) -> Hashable:
    """The same for two readings exactly when their allocations are, whatever has since been stamped on them."""
    header = reading.publication
    return reading.epoch, header.version, header.created_at, header.solved_revision


def was_steadied(header: Publication) -> bool:
    return header.cause != "state" or header.state_revision > header.solved_revision


def fetch_allocation(store: Store, network: str, which: Which) -> AllocationText | None:
    reading = store.publications.read(network, "body", which)
    return AllocationText(replace(reading, part=None), (reading.part or "").encode()) if reading else None


def state_text(store: Store, question: Question) -> StateText:
    def load() -> StateText:
        snapshot = store.states.snapshot(question.network)
        return StateText(snapshot.revision, compact(snapshot.state).encode())

    return _once(("state", question.network), question, question.asked_at, load)


def explanation_text(store: Store, question: Question, device: str | None) -> bytes:
    """Of one device, or with None of the network's margins."""
    network = question.network

    def load() -> tuple[Explainer, bool]:
        now, header = time.monotonic(), _current(store, network)
        allocation = _once(
            ("allocation", network),
            identity(header),
            now,
            lambda: Allocation.parse(_current(store, network, "body").part),
        )
        state = NetworkState.parse(store.states.snapshot(network, with_silent_devices=False).state)
        return Explainer(state, allocation), was_steadied(header.publication)

    explainer, steadied = _once(("explainer", network), question, question.asked_at, load)
    if device is None:
        return explainer.margins.to_json().encode()
    try:
        return explainer.explain(device, was_steadied=steadied).to_json().encode()
    except InputError as error:
        raise NotFoundError(str(error)) from None


def _current(store: Store, network: str, part: str = "") -> Reading:
    reading = store.publications.read(network, part)
    if reading is None:
        raise NotFoundError(f"Network {network} was deleted, and has no new allocation yet. Ask again shortly.")
    return reading


def _once(topic: Hashable, edition: Hashable, asked_at: float, load: Callable[[], T]) -> T:
    """What was loaded for this edition, or else since the question was asked.

    In a network that is busy with reports, each reader in the queue has seen another revision. One load serves all.
    """
    if (kept := _kept.get(topic)) and (kept[0] == edition or kept[1] > asked_at):
        found: T = kept[2]
        return found
    # The old one goes first, so that the two are never in memory together.
    del kept
    _kept.forget(topic)
    began, value = time.monotonic(), load()
    _kept.put(topic, (edition, began, value), 1)
    return value
