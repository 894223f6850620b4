"""What is known about one network. docs/storage.md has the stored formats."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from functools import cache, cached_property, partial
from typing import Any, Generic, TypeVar

from pydantic_core import from_json

from ssp_documents.delivery import MISSING_AFTER
from ssp_service.control.allocation import StoredAllocation
from ssp_service.control.fields import Field, as_json, flag, seconds, text, whole
from ssp_service.control.tasks import QUIET_S, Task
from ssp_service.records import Hash, Index, Names, Queue, Record, Records, Text, Times

R = TypeVar("R", bound=Record)
NETWORKS, DEADLINES = "ssp:networks", "ssp:deadlines"
CAUSES_THAT_CAN_WAIT = ("report", "block_freed")
_BAND_CAUSES = ("band_reclaimed", "band_expired", "band_returned")

Entry = dict[str, Any]
"""A node or a device: `n`, its place in the list; `fields` and `gains`, each value as JSON text; for a device with a
`gain_ttl_s`, `heard`, the time of each gain; and for a node, `silent`."""


def network_key(network: str, part: str) -> str:
    return f"ssp:net:{network}:{part}"


def role_of(node: Mapping[str, Any]) -> str:
    return str(from_json(node["fields"]["role"]))


def is_candidate(node: Mapping[str, Any]) -> bool:
    return role_of(node) == "candidate"


def is_up(node: Mapping[str, Any]) -> bool:
    return node["fields"].get("up") != "false" and not node.get("silent") and not is_candidate(node)


def is_draining(node: Mapping[str, Any]) -> bool:
    return bool(node["fields"].get("draining") == "true")


class Part(Generic[R]):
    """One of a network's keys. It has the attribute's name, unless another is given."""

    def __init__(self, kind: type[R], name: str = "") -> None:
        self._kind, self.name = kind, name

    def __set_name__(self, _: type, name: str) -> None:
        self.name = self.name or name

    def __get__(self, net: "StoredNetwork", _: object = None) -> R:
        return net.records.open(self._kind, net.key(self.name))


class StoredNetwork:
    settings = Part(Text)
    """`radios`, `access`, `mesh`, `band` and `policy` as posted, without channels' limits and reclaims."""
    samples, backlog = Part(Queue), Part(Queue)
    """The band's window; and the parts of a large report or edit that the next reader of the devices must merge."""
    nodes, devices, links, retired = Part(Hash), Part(Hash), Part(Hash), Part(Hash)
    """An `Entry` by id, or a gain by sender, newline, receiver. Silent devices are `retired`, and the oldest go."""
    seen_nodes, seen_devices = Part(Times, "seen:node"), Part(Times, "seen:device")
    """When each was last heard, if there is a TTL."""
    seen_gains, retired_at = Part(Times, "seen:gain"), Part(Times, "retired:at")
    """By device: when its oldest gain was reported, if there is a TTL; and when it was retired."""
    channels, reclaims, lowered_at = Part(Hash), Part(Hash), Part(Hash)
    """By channel: its edges and limits, where and since when it is reclaimed, and when its limits last fell."""
    grants, expired = Part(Hash), Part(Hash)
    """By node: when its grant ends, and whether it has."""
    orders, channel_fallbacks, history = Part(Hash), Part(Names), Part(Hash)
    """The current version's orders by node and device, the names of the channels' fallbacks, and entries by number."""
    delivery, awaited, listening = Part(Hash), Part(Hash), Part(Index, "delivery:nodes")
    """What each sleeping device has yet to acknowledge, those whose blocks the plan waits for, and an index by node."""
    unheard_at, lapses_at = Part(Times, "delivery:unheard"), Part(Times, "delivery:lapses")
    departed = Part(Hash)
    """The report interval and traffic of sleeping devices that have left the state, until a plan has answered that."""
    learned, gateways = Part(Hash), Part(Hash)
    """What uplinks have shown of each device, and of each node."""
    last_heard, missing_at, batteries = Part(Hash), Part(Times), Part(Text)
    """By device: when a report last named it, when it counts as missing, and its `battery_j` and since when."""
    replaced = Part(Hash)
    """By device that was replaced, its successor, for as long as the current allocation has the old one."""
    ledger, spending, reported_devices = Part(Hash), Part(Hash, "ledger:spent"), Part(Hash, "reported")
    """A large network's terms of the objective, and what has changed since: see `control/ledger.py`."""
    answers, answers_order = Part(Hash), Part(Queue, "answers:order")
    """Answers by idempotency key, and their order."""
    applied, causes, counters, tokens = Part(Hash), Part(Hash), Part(Hash), Part(Hash)
    """Acknowledgements, pending causes, metrics, and the digests of tokens."""

    format = whole()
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
    """The last revision that was a post or a patch."""
    renewed_at = whole()
    """The last revision that changed a grant."""
    settled = whole()
    """The last revision that a worker has answered."""
    oldest = whole()
    in_force = Field[int | None](int, None)
    """The oldest version that nodes may still follow."""
    planned_version = whole()
    """The last one that a round of planning has published or kept."""
    server, skipped = text(), as_json(list[list[int]]())
    """The store that the newest version was written to, and the first and last of each run of unused numbers."""
    paused, switch_delay_s = flag(), seconds()
    on_wake, is_lorawan = flag(), flag()
    """By the newest state: whether orders are delivered on waking, and its kind of access."""
    full_until = seconds()
    """Too many versions are pending, so planning waits until then."""
    posted_at, position_kind = seconds(), text()
    next_place, candidates, most_devices = whole(), whole(), whole()
    device_ttl_s, node_ttl_s, gain_ttl_s, band_ttl_s = seconds(), seconds(), seconds(), seconds()
    missing_after = Field[float](float, MISSING_AFTER)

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
    first_flat_at = seconds()
    """When the first battery is expected to run out, as of the last round of planning."""
    error, error_at, error_attempts, error_revision = text(), seconds(), whole(), whole()

    def __init__(self, records: Records, name: str) -> None:
        self.records, self.name = records, name
        self.fields = self.part("meta")
        self.fields.expect()
        self.highest_seen = 0
        """The highest version that this process has seen of it, which a restored store may have lost."""
        self.wakes_at = math.inf
        """The earliest time that this run has given to `wake_by`."""
        self._allocation = cache(partial(StoredAllocation, records))
        self._nodes: dict[str | None, Entry] = {}

    def key(self, part: str) -> str:
        return network_key(self.name, part)

    def part(self, part: str) -> Hash:
        return self.records.hash(self.key(part))

    def parts(self) -> list[Record]:
        """All its keys, apart from those of allocations."""
        return [self.fields, *(part.__get__(self) for part in vars(StoredNetwork).values() if isinstance(part, Part))]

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
        return self._allocation(self.key(part), self.key(f"{part}:orders"))

    def versions(self, first: int) -> Iterator[int]:
        """Those that were published, from the newest back to this number."""
        ends = [self.version + 1, *itertools.chain(*map(reversed, reversed(self.skipped))), 0]
        for above, below in zip(ends[::2], ends[1::2], strict=True):
            yield from range(above - 1, max(below, first - 1), -1)

    def was_skipped(self, version: int) -> bool:
        return any(first <= version <= last for first, last in self.skipped)

    def at_version(self, version: int) -> StoredAllocation:
        key = self.key(f"v:{version}")
        return self._allocation(key, self.orders.key if version == self.version else f"{key}:orders")

    @property
    def current(self) -> StoredAllocation:
        return self.at_version(self.version)

    def node(self, name: str) -> Entry | None:
        """Only for reading."""
        if (stored := self.nodes.get(name)) and stored not in self._nodes:
            self._nodes[stored] = from_json(stored)
        return self._nodes.get(stored)

    def known_device(self, name: str) -> Entry:
        """Its record, even if it was set aside for its silence. Empty if there is none."""
        return dict(self.devices.decoded(name) or self.retired.decoded(name))

    def has_built(self, name: str) -> bool:
        return (node := self.node(name)) is not None and not is_candidate(node)

    def are_up(self, names: Iterable[str]) -> bool:
        self.nodes.expect(names := list(names))
        return all((node := self.node(name)) and is_up(node) for name in names)

    def take_devices(self, names: Iterable[str]) -> bool:
        """Whether all these nodes are up, and none is draining."""
        return self.are_up(names := list(names)) and not any(is_draining(self.node(name) or {}) for name in names)

    @property
    def band_is_ours(self) -> bool:
        return self.has_band and not self.reclaimed and not self.band_silent

    @property
    def band_deadline(self) -> float | None:
        return self.band_seen + self.band_ttl_s if self.band_ttl_s and self.band_is_ours else None

    def note_change(self, cause: str, now: float) -> None:
        """The newest revision has changed something that an allocation depends on, so a solve is due."""
        self.changed_at = self.solve_needed_at = self.revision
        # Only the band's latest change explains the next allocation.
        for earlier in _BAND_CAUSES if cause in _BAND_CAUSES else ():
            self.causes[earlier] = None
        self.causes[cause] = str(self.revision)
        self.task.want(now, QUIET_S if cause in CAUSES_THAT_CAN_WAIT else 0)

    @property
    def etag(self) -> str:
        return f'"{self.epoch}-{self.edited_at}"'

    @property
    def edit_tag(self) -> str:
        """Like the ETag, but reports and timers do not change it."""
        return f'"{self.epoch}-edit-{self.patched_at}"'

    def note_edit(self) -> None:
        """The state has changed, so an `If-Match` with its earlier ETag no longer holds."""
        self.edited_at = self.revision

    def note_radio_change(self, field: str) -> None:
        """A device's `radio` or `max_power_w` has changed, so reports checked against it are checked again."""
        self.fields[f"{field}_changes"] = str(int(self.fields.get(f"{field}_changes") or 0) + 1)

    def note_timer(self, cause: str, now: float) -> None:
        """A timer has changed something that an allocation depends on."""
        self.revision += 1
        self.note_change(cause, now)

    @property
    def deadlines(self) -> Times:
        """When each network's timers are next looked at."""
        return self.records.open(Times, DEADLINES)

    def wake_by(self, time_s: float) -> None:
        self.wakes_at = min(self.wakes_at, time_s)
        self.deadlines.bring_forward(self.name, time_s)

    def announce(self, *topics: str) -> None:
        for topic in topics:
            self.records.announce(f"{self.name} {topic}")
