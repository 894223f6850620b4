"""What is known about one network. docs/storage.md describes the records."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

from pydantic_core import from_json

from ssp_documents.changes import Changes
from ssp_service.control.records import Field, Hash, Records, flag, seconds, text, whole
from ssp_service.control.tasks import QUIET_S, Task

NEWS = "ssp:news"
"""Carries `<network> version` or `<network> revision` whenever that of its allocation may have moved."""
NETWORKS, DEADLINES = "ssp:networks", "ssp:deadlines"
CAUSES_THAT_CAN_WAIT = ("report", "block_freed")
_BAND_CAUSES = ("band_reclaimed", "band_expired", "band_returned")

Entry = dict[str, Any]
"""A node or a device: `n`, its place in the list; `fields` and `gains`, each value as JSON text; for a device with a
`gain_ttl_s`, `heard`, the time of each gain; and for a node, `silent`."""


def network_key(network: str, part: str) -> str:
    return f"ssp:net:{network}:{part}"


def state_etag(epoch: str, edited_at: int) -> str:
    return f'"{epoch}-{edited_at}"'


def is_candidate(node: Mapping[str, Any]) -> bool:
    return bool(node["fields"]["role"] == '"candidate"')


def is_up(node: Mapping[str, Any]) -> bool:
    return node["fields"].get("up") != "false" and not node.get("silent") and not is_candidate(node)


class StoredAllocation:
    """A published version, a fallback or a draft: its header, and under `orders`, each node's and device's part."""

    created_at, effective_at, cause = seconds(), seconds(), text()
    solved_revision, state_revision = whole(), whole()
    summary, changes = text(), Field[Changes | None](Changes.model_validate_json, None)
    refreshes = whole()
    """How often its battery figures or warnings have been replaced within the version."""
    changed_bytes = whole()
    """The size of `changed`."""
    nodes = Field[list[str] | None](lambda stored: sorted(from_json(stored)), None)
    """Those that have something new."""
    follows = Field[int | None](int, None)
    """The version against which `nodes`, and `since` in the orders, were worked out."""
    uses_band = flag()
    uses = Field[dict[str, Any] | None](from_json, None)
    """With channels: by channel, its `edges`, and in `nodes` the most watts that each node sends on it."""
    on_mesh = Field[list[str] | None](from_json, None)
    """The nodes that send or receive."""
    schedule = text()
    """With channels: a digest of it."""
    moves_to = Field[Iterable[str]](from_json, ())
    """For a fallback: the nodes to which it sends devices, or their traffic, that are not there now."""
    without = text()
    """For a fallback: the channel that it does without everywhere."""
    inherited = flag()
    """For a fallback: it was prepared for an earlier version."""
    stopgap = flag()
    """It was a fallback that was already out of date when it was published."""
    is_cut, with_routes = flag(), whole()
    """It is an earlier version less the sends that were no longer allowed; and how many devices still have a route."""
    on_wake = flag()
    """Orders are delivered on waking. `orders` then has the `sleepers`, and once it is compared, who has `changed`."""
    sleeping, waiting, stored = whole(), whole(), whole()
    """Numbers of devices. If any is stored, `orders` has the state's section for them."""

    def __init__(self, records: Records, key: str, orders_key: str | None = None) -> None:
        self.fields, self.orders = records.hash(key), records.hash(orders_key or f"{key}:orders")
        self.changed = records.hash(f"{key}:changed")
        """For the history: the orders that differ from those of the version before."""
        self.fields.expect(_HEADER)

    @property
    def exists(self) -> bool:
        return "summary" in self.fields

    def take(self, other: "StoredAllocation", *, copy: bool = False) -> None:
        self.fields.take(other.fields, copy=copy)
        self.orders.take(other.orders, copy=copy)
        self.changed.take(other.changed, copy=copy)

    def drop(self) -> None:
        self.fields.clear()
        self.orders.clear()
        self.changed.clear()


_HEADER = [name for name, value in vars(StoredAllocation).items() if isinstance(value, Field)]


class Network:
    epoch = text()
    """Tells this network from a deleted one of the same name."""
    writes = whole()
    """Rises with every change, so that a rule which ran on older records is run again."""
    revision, version = whole(), whole()
    changed_at = whole()
    """The last revision that changed something which an allocation depends on."""
    solve_needed_at = whole()
    """The last such revision that changed more than the devices in `reported`."""
    edited_at = whole()
    """The last revision that changed the state as `GET state` gives it, whether or not that called for a solve."""
    patched_at = whole()
    """The last revision that was a patch."""
    settled = whole()
    """The last revision that a worker has answered."""
    oldest = whole()
    in_force = Field[int | None](int, None)
    """The oldest version that nodes may still follow."""
    paused, switch_delay_s = flag(), seconds()
    full_until = seconds()
    """Too many versions are pending, so planning waits until then."""
    posted_at, position_kind = seconds(), text()
    next_place, candidates, most_devices = whole(), whole(), whole()
    device_ttl_s, node_ttl_s, gain_ttl_s, band_ttl_s = seconds(), seconds(), seconds(), seconds()

    has_band, has_channels, window = flag(), flag(), whole()
    reclaimed, reclaimed_at = flag(), seconds()
    reclaim_posted = flag()
    """Only a posted state has said that the band is reclaimed."""
    band_seen, band_silent = seconds(), flag()
    no_width_at = whole()
    """The last revision that posted a band of no width."""
    has_grants, has_expired_grants, next_expiry_at = flag(), flag(), seconds()
    channels_changed_at = whole()
    fallbacks_revision = Field[int | None](int, None)
    """The revision for which this version's channel fallbacks are complete."""

    notes_reported, reported = flag(), whole()
    """Whether reports copy the devices that they change into `reported`, and at most how many it has."""
    ledger_version, ledger_revision, review_at = Field[int | None](int, None), whole(), seconds()
    """The version and the revision that the ledger describes, and when a whole round is due again."""

    backlog_receipt, backlog_key = text(), text()
    history_last, history_bytes = whole(), whole()
    history_deleted, history_deleted_version = whole(), whole()
    """The newest entry, and the newest version, that the history no longer has."""
    storing_ends_at = seconds()
    slow_until = seconds()
    error, error_at, error_attempts, error_revision = text(), seconds(), whole(), whole()

    def __init__(self, records: Records, name: str) -> None:
        self.records, self.name = records, name
        self.fields, self.nodes, self.devices, self.links = map(self.part, ("meta", "nodes", "devices", "links"))
        self.fields.expect()
        self._nodes: dict[str | None, Entry] = {}

    def key(self, part: str) -> str:
        return network_key(self.name, part)

    def part(self, part: str) -> Hash:
        return self.records.hash(self.key(part))

    @property
    def exists(self) -> bool:
        return bool(self.epoch)

    @cached_property
    def task(self) -> Task:
        return Task(self.records, f"net:{self.name}")

    @cached_property
    def fallbacks_task(self) -> Task:
        return Task(self.records, f"fallbacks:{self.name}")

    def stored(self, part: str) -> StoredAllocation:
        return StoredAllocation(self.records, self.key(part))

    def at_version(self, version: int) -> StoredAllocation:
        return StoredAllocation(self.records, self.key(f"v:{version}"), self.key("orders") * (version == self.version))

    @property
    def current(self) -> StoredAllocation:
        return self.at_version(self.version)

    def node(self, name: str) -> Entry | None:
        """Only for reading."""
        if (stored := self.nodes.get(name)) and stored not in self._nodes:
            self._nodes[stored] = from_json(stored)
        return self._nodes.get(stored)

    def has_built(self, name: str) -> bool:
        return (node := self.node(name)) is not None and not is_candidate(node)

    def are_up(self, names: Iterable[str]) -> bool:
        self.nodes.expect(names := list(names))
        return all((node := self.node(name)) and is_up(node) for name in names)

    @property
    def band_is_ours(self) -> bool:
        return self.has_band and not self.reclaimed and not self.band_silent

    @property
    def band_deadline(self) -> float | None:
        return self.band_seen + self.band_ttl_s if self.band_ttl_s and self.band_is_ours else None

    def note_change(self, cause: str, now: float) -> None:
        """The newest revision has changed something that an allocation depends on, so a solve is due."""
        self.changed_at = self.solve_needed_at = self.revision
        causes = self.part("causes")
        # Only the band's latest change explains the next allocation.
        for earlier in _BAND_CAUSES if cause in _BAND_CAUSES else ():
            causes[earlier] = None
        causes[cause] = str(self.revision)
        self.task.want(now, QUIET_S if cause in CAUSES_THAT_CAN_WAIT else 0)

    def note_edit(self) -> None:
        """The state has changed, so an `If-Match` with its earlier ETag no longer holds."""
        self.edited_at = self.revision

    def note_radio_change(self, field: str) -> None:
        """A device's `radio` or `max_power_w` has changed, so reports checked against it are checked again."""
        self.fields[f"{field}_changes"] = str(int(self.fields.get(f"{field}_changes") or 0) + 1)

    def wake_by(self, time_s: float) -> None:
        """Have the timers looked at by this time."""
        self.records.write("ZADD", DEADLINES, "LT", time_s, self.name)

    def count(self, counter: str, amount: int = 1) -> None:
        self.records.write("HINCRBY", self.key("counters"), counter, amount)

    def announce(self, *topics: str) -> None:
        for topic in topics:
            self.records.write("PUBLISH", NEWS, f"{self.name} {topic}")
