"""Read a network's whole state or allocation, or explain it. Call these from one thread: they share a cache."""

import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

from ssp_documents.answers import Publication
from ssp_service.errors import NotFoundError
from ssp_service.live import Store
from ssp_service.live.publications import Reading, Which
from ssp_service.live.snapshots import Revision
from ssp_service.queries.lru import LruCache
from ssp_service.records import compact
from ssp_solver import Allocation, InputError, NetworkState
from ssp_solver.access_scheme import Explains
from ssp_solver.insight.explainers import explainer_of

T = TypeVar("T")
_CACHE_ENTRIES = 6
"""A network has up to three: its state as text, its parsed allocation, and its explainer."""
_cache: LruCache[tuple[Hashable, float, Any]] = LruCache(_CACHE_ENTRIES)


@dataclass(frozen=True)
class Query:
    """A network's revision and allocation when a read began. Equal queries have the same answer."""

    network: str
    revision: Revision
    reconnections: int
    """Part of the key because a restored store may have lost revisions, and reuse their numbers."""
    allocation: Hashable = None
    was_steadied: bool = False
    asked_at: float = field(default_factory=time.monotonic, compare=False)


class StateText(NamedTuple):
    revision: int
    etag: str
    edit_tag: str
    is_renewed: bool
    text: bytes


class AllocationText(NamedTuple):
    header: Reading
    text: bytes


def identity(reading: Reading) -> Hashable:
    """A cache key for the allocation. It ignores the header fields that change after publication."""
    header = reading.publication
    figures = header.solved_revision, header.summary.batteries, reading.refreshes
    return reading.epoch, header.version, header.created_at, figures


def was_steadied(header: Publication) -> bool:
    return header.version > 1 or header.state_revision > header.solved_revision


def fetch_allocation(store: Store, network: str, which: Which) -> AllocationText | None:
    reading = store.publications.read(network, "body", which)
    return AllocationText(replace(reading, part=None), (reading.part or "").encode()) if reading else None


def state_text(store: Store, query: Query) -> StateText:
    def load() -> StateText:
        snapshot = store.states.snapshot(query.network)
        tags = snapshot.etag, snapshot.edit_tag, snapshot.is_renewed
        return StateText(snapshot.revision, *tags, compact(snapshot.state).encode())

    return _cached(("state", query.network), query, query.asked_at, load)


def explanation_text(store: Store, query: Query, device: str | None) -> bytes:
    """Explain one device's orders, or the network's margins if `device` is None."""
    network = query.network

    def load() -> tuple[Explains, bool]:
        now, header = time.monotonic(), _current(store, network)
        allocation = _cached(
            ("allocation", network),
            identity(header),
            now,
            lambda: Allocation.parse(_current(store, network, "body").part),
        )
        state = NetworkState.parse(store.states.snapshot(network, with_silent_devices=False).state)
        try:
            return explainer_of(state, allocation), was_steadied(header.publication)
        except InputError:
            finding = f"Network {network} has changed its kind of access, and has no allocation for that yet."
            raise NotFoundError(f"{finding} Ask again shortly.") from None

    explainer, steadied = _cached(("explainer", network), query, query.asked_at, load)
    if device is None:
        return explainer.margins.to_json().encode()
    try:
        return explainer.explain(device, was_steadied=steadied).to_json().encode()
    except InputError as error:
        own = store.publications.read(network, f"device:{device}")
        raise NotFoundError((own and own.absence) or str(error)) from None


def _current(store: Store, network: str, part: str = "") -> Reading:
    reading = store.publications.read(network, part)
    if reading is None:
        raise NotFoundError(f"Network {network} was deleted, and has no new allocation yet. Ask again shortly.")
    return reading


def _cached(key: Hashable, stamp: Hashable, asked_at: float, load: Callable[[], T]) -> T:
    """Return the cached value if it has this stamp or was loaded after `asked_at`. Otherwise load it.

    Under frequent reports each queued reader has a different stamp. The time test lets one load serve them all.
    """
    if (entry := _cache.get(key)) and (entry[0] == stamp or entry[1] > asked_at):
        found: T = entry[2]
        return found
    # Drop the old value first, so that the two are never in memory together.
    del entry
    _cache.forget(key)
    began, value = time.monotonic(), load()
    _cache.put(key, (stamp, began, value), 1)
    return value
