"""What routers and meters have seen of a controller. It comes from their own reads, and not from its bookkeeping."""

import contextlib
import itertools
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import NamedTuple

from ssp_documents.answers import PublishedAllocation
from ssp_documents.changes import Order, roster_of
from ssp_documents.delivery import LAPSE_INTERVALS
from ssp_documents.state import NetworkState
from ssp_service.errors import NotFoundError


@dataclass(eq=False)
class Version:
    allocation: PublishedAllocation
    before: "Version | None"
    """The version that it follows. After a restore, that is the restored one."""
    state: NetworkState
    """Just after it was published."""
    is_fallback: bool
    """Whether it was planned for the loss of some spectrum, and not for a state as it stood."""
    is_outdated: bool
    """Whether it is a fallback that was solved for an earlier revision than the one at which it was first published."""

    @property
    def number(self):
        return self.allocation.version

    @property
    def is_cut(self):
        return bool(self.allocation.cut)

    @cached_property
    def orders(self):
        return {name: order for name, (order, _) in roster_of(self.allocation).items()}


class Held(NamedTuple):
    """An order that has been replaced, and that a sleeping meter may still use."""

    meter: str
    order: Order
    until_s: float


def all_orders(allocation):
    """What devices and nodes are told to do, without the figures."""
    turns = [(round(one.start, 9), round(one.share, 9), one.links, one.sends) for one in allocation.schedule]
    return allocation.slots, roster_of(allocation), turns


def devices_of(allocation):
    return [device.id for device in (*allocation.devices, *allocation.unserved)]


def duties_of(allocation):
    """By node: whom it must hear, and when it sends or receives."""
    duties = defaultdict(set)
    # One node's orders will do too, though they have no `entries`.
    for name, (order, paths) in roster_of(SimpleNamespace(entries=allocation.devices, slots=allocation.slots)).items():
        duties[order.node].add((name, order, paths))
    for entry in allocation.schedule:
        for link, send in itertools.zip_longest(entry.links, entry.sends or ()):
            for node in link:
                duties[node].add((round(entry.start, 9), round(entry.share, 9), link, send and send.to_json()))
    return duties


def changed_nodes(before, after):
    old, new = duties_of(before.allocation), duties_of(after.allocation)
    return {node for node in old.keys() | new.keys() if old[node] != new[node]}


class Watcher:
    """Call `look` after every step."""

    def __init__(self, ssp):
        self.ssp = ssp
        self.status = self.status_before = self.state = self.in_force = None
        self.has_changed = False
        """Whether the last step changed anything in the newest allocation, if only a figure."""
        self.states = {}
        """By revision."""
        self.versions, self.new = [], []
        """Those that led to the newest, oldest first; and those that the last step published."""
        self.highest = self.highest_before = None
        """The version with the highest number so far, and before the last step. A restore may have lost it."""
        self.first_read = {}
        """By version number, lost ones too: all its orders."""
        self.verified = None
        """What was last verified, so that the same is not verified after every step."""
        self.intervals_s = {}
        """Of the meters that sleep, or that did so when they were removed."""
        self.fetched = {}
        """By meter: the version that it last read. It holds the order of that one, or may be sent a newer."""

    @property
    def newest(self):
        return self.versions[-1]

    def look(self, *, after_work):
        self.status_before, self.status, self.state = self.status, self.ssp.status(), self.ssp.state()
        self.states[self.status.revision] = self.state
        self.highest_before, self.new = self.highest, []
        for header in self.ssp.publications(after=self.newest.number if self.versions else 0):
            self._add(self.ssp.allocation_of(header.version), after_work)
        if self.versions:
            allocation = self.ssp.allocation()
            self.has_changed = bool(self.new) or allocation != self.newest.allocation
            if allocation.solved_revision > self.newest.allocation.solved_revision:
                self.newest.is_outdated = False
            self.newest.allocation, self.in_force = allocation, None
            with contextlib.suppress(NotFoundError):
                self.in_force = self.ssp.allocation(in_force=True)
        self._note_who_sleeps()

    def _add(self, allocation, after_work):
        before, revision = self.newest if self.versions else None, self.status.revision
        # A pause holds back a return to the band, so an outdated fallback is then replaced by another without the band.
        is_fallback = not after_work or (self.status.paused and not allocation.band.usable_hz)
        is_outdated = not after_work and allocation.solved_revision < revision
        if before and _repeats(allocation, before.allocation):
            is_fallback, is_outdated = before.is_fallback, before.is_outdated
        version = Version(allocation, before, self.state, is_fallback, is_outdated)
        self.versions.append(version)
        self.new.append(version)
        self.first_read.setdefault(version.number, all_orders(allocation))
        if not self.highest or version.number >= self.highest.number:
            self.highest = version

    def _note_who_sleeps(self):
        if self.state.policy.order_delivery != "on_wake":
            self.intervals_s.clear()
        for device in self.state.devices:
            if sleep_s := self.state.sleep_s(device):
                self.intervals_s[device.id] = sleep_s
            else:
                self.intervals_s.pop(device.id, None)
        for name in self.newest.orders.keys() | self.fetched.keys() if self.versions else ():
            if name not in self.intervals_s:
                self.fetched[name] = self.newest.number

    def note_fetched(self, meter, number):
        """An acknowledgement may be of a version that a restore has lost."""
        known = [version.number for version in self.versions if version.number <= number]
        self.fetched[meter] = max(self.fetched.get(meter, 0), *known[-1:], 0)

    def note_replaced(self, edit):
        """A meter that was taken down holds no order."""
        for device in edit.get("devices", ()):
            self.intervals_s.pop(device.get("replaces"), None)

    def forget_what_was_lost(self, revision, number):
        """After a restore. Nobody can plan around the orders of a lost version, so they do not count as held."""
        self.status = None
        self.states = {seen: state for seen, state in self.states.items() if seen <= revision}
        self.versions = [version for version in self.versions if version.number <= number]
        self.fetched = {name: min(fetched, number) for name, fetched in self.fetched.items()}

    def state_at(self, revision):
        """One step may pass several revisions, of which only the last can be read."""
        return self.states[min(seen for seen in self.states if seen >= revision)]

    def states_since(self, revision):
        return [state for seen, state in self.states.items() if seen >= revision]

    def held_beside(self, version, now_s):
        """The replaced orders that sleeping meters may use at this time, if this version is the newest."""
        line = [version]
        for earlier in reversed(self.versions[: self.versions.index(version)]):
            # A pending version that was overtaken never took effect, so no meter can have been sent its order.
            if earlier.allocation.effective_at <= line[-1].allocation.effective_at:
                line.append(earlier)
        for after, before in itertools.pairwise(line):
            # Once the frame has had another length, older blocks are no longer kept apart.
            if after.allocation.slots != version.allocation.slots:
                return
            for meter, order in before.orders.items():
                if meter in self.intervals_s and self.fetched.get(meter, 0) <= before.number:
                    until_s = after.allocation.effective_at.timestamp() + LAPSE_INTERVALS * self.intervals_s[meter]
                    if order != after.orders.get(meter) and order != version.orders.get(meter) and until_s > now_s:
                        yield Held(meter, order, until_s)


def _repeats(allocation, before):
    """Whether the same allocation was published again, to take effect sooner or to name some nodes."""
    old, new = ((one.solved_revision, one.band, all_orders(one)) for one in (before, allocation))
    return old == new
