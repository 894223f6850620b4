"""The five promises that hold after every event, and a controller that is checked for them after every call."""

import contextlib
import itertools
from datetime import timedelta

from ssp_documents.changes import Order, change_of, changes_between, roster_of
from ssp_documents.delivery import StoredDevice
from ssp_documents.radios import watts
from ssp_service.errors import NotFoundError
from ssp_solver import verify
from tests.support.virtual import Timed
from tests.support.watching import Watcher, all_orders, changed_nodes, devices_of, duties_of

OUTDATED = "This fallback was verified"


def every_reading_agrees_with_the_allocation(seen):
    """1. Each device is listed once, and own orders, `changes`, the history and the status say the same."""
    for version in seen.new or [seen.newest]:
        _lists_each_device_once(seen, version)
    for version in seen.new:
        _changes_and_history_agree(seen, version)
    if seen.has_changed:
        _own_orders_of_devices_agree(seen)
        _own_orders_of_nodes_agree(seen)
    _status_agrees(seen)


def a_version_names_one_set_of_orders(seen):
    """2. For ever, so a restore gives no number out again, and routers that followed a lost version are told."""
    newest, highest = seen.newest.allocation, seen.highest_before
    for allocation in filter(None, (newest, seen.in_force)):
        assert allocation.epoch == seen.versions[0].allocation.epoch, "The epoch has changed."
        assert all_orders(allocation) == seen.first_read.get(allocation.version), (
            f"Version {allocation.version} has other orders than when it was first read."
        )
    if seen.new and highest:
        first = seen.new[0]
        assert first.number > highest.number, f"Version {first.number} was published after {highest.number}."
        if first.before is not highest:
            _names(first, changed_nodes(highest, first) & {node.id for node in first.state.nodes})


def nobody_is_ordered_onto_what_is_not_theirs(seen):
    """3. Neither onto spectrum that was withdrawn, nor onto a block that another device may hold."""
    for version in _live(seen):
        withdrawn = _withdrawn(version.allocation, seen.state, seen.ssp.now)
        assert not withdrawn, f"Version {version.number} uses what was withdrawn: {withdrawn}."
    for version in seen.new:
        _gives_away_no_block(seen, version)
    _knows_what_meters_hold(seen)


def it_verifies_or_says_why_not(seen):
    """4. Against the state of its `solved_revision`. A cut need not, and says so. A gap is a share."""
    for version in seen.new or [seen.newest]:
        allocation = version.allocation
        if seen.verified == (said := (allocation.version, allocation.solved_revision, allocation.devices)):
            continue
        assert allocation.solved_revision <= seen.status.revision
        for gap in (allocation.objective.gap, allocation.summary.gap):
            assert allocation.warnings if gap is None else 0 <= gap <= 1, f"The gap is {gap}."
        if version.is_cut:
            assert version.is_fallback, f"Version {version.number} was solved, but says that it is cut."
            assert allocation.warnings, f"Version {version.number} is cut, and has no warning."
        else:
            _verifies(seen, version)
        if version.is_outdated and not version.is_cut and version in seen.new:
            assert any(OUTDATED in warning for warning in allocation.warnings), (
                f"Version {version.number} is a fallback for an earlier revision, and has no warning of that."
            )
        seen.verified = said


def a_pause_holds(seen):
    """5. Orders change only to leave spectrum, or to replace an outdated fallback."""
    if not (seen.status.paused and seen.status_before and seen.status_before.paused):
        return
    for version in (version for version in seen.new if version.before):
        old, new = version.before.allocation, version.allocation
        leaves = _withdrawn(old, seen.state, seen.ssp.now) or (not new.band.usable_hz and _is_useless(old, seen.state))
        returns = new.band.usable_hz and not old.band.usable_hz
        repairs = (version.before.is_outdated or version.before.is_cut) and not returns
        assert leaves or repairs or all_orders(old) == all_orders(new), (
            f"Version {version.number} ({new.cause}) changed orders while the network was paused."
        )


def a_drain_loses_no_reading(seen):
    """No new order sends a device to or through a draining node, and none that may be held needs a drained one."""
    draining = {node.id for node in seen.state.nodes if node.draining}
    for version in (version for version in seen.new if version.before):
        old = _nodes_by_device(version.before.allocation)
        for name, nodes in _nodes_by_device(version.allocation).items():
            assert not (onto := draining & nodes - old.get(name, set())), (
                f"{name} is newly sent to {onto}, which drains."
            )
    drained = set(seen.status.drained)
    assert drained <= draining
    needed = {one.order.node for one in seen.held_beside(seen.newest, seen.ssp.now)}
    needed |= {
        node for route in seen.newest.allocation.earlier_routes or () if route.path[0] in needed for node in route.path
    }
    needed = needed.union(
        *(nodes for version in _live(seen) for nodes in _nodes_by_device(version.allocation).values())
    )
    assert not drained & needed, f"{drained & needed} counts as drained, but is needed."


def _nodes_by_device(allocation):
    return {one.id: {one.node}.union(*(route.path for route in one.routes)) for one in allocation.devices}


PROMISES = (
    a_version_names_one_set_of_orders,
    every_reading_agrees_with_the_allocation,
    nobody_is_ordered_onto_what_is_not_theirs,
    it_verifies_or_says_why_not,
    a_pause_holds,
    a_drain_loses_no_reading,
)


class Checked(Timed):
    """After each call that may change something, it raises `AssertionError` if a promise is broken."""

    def __init__(self, **options):
        super().__init__(**options)
        self.seen = Watcher(self)

    def check(self, answer=None, *, after_work=False):
        self.seen.look(after_work=after_work)
        for promise in PROMISES if self.seen.versions else ():
            promise(self.seen)
        return answer

    def post_state(self, state, if_match=None):
        return self.check(super().post_state(state, if_match))

    def patch_state(self, patch, if_match=None):
        self.seen.note_replaced(patch)
        return self.check(super().patch_state(patch, if_match))

    def report(self, report):
        for device in report.get("devices", ()):
            self.seen.note_fetched(device["id"], device.get("applied_version", 0))
        self.seen.note_replaced(report)
        return self.check(super().report(report))

    def set_paused(self, paused):
        self.check(super().set_paused(paused))

    def switch_now(self):
        self.check(super().switch_now())

    def apply_timers(self):
        self.check(super().apply_timers())

    def work(self):
        self.apply_timers()
        self.check(super().work(), after_work=True)

    def wait(self, seconds):
        self.check(super().wait(seconds))

    def restore(self, backup):
        super().restore(backup)
        # A read of the status could publish already, if a grant has ended since the backup.
        meta = backup["ssp:net:virtual:meta"]
        self.seen.forget_what_was_lost(int(meta["revision"]), int(meta["version"]))
        self.apply_timers()

    def wake(self, meter):
        """It is sent its order in force. Returns the acknowledgement, for its router to report."""
        if not (in_force := self.seen.in_force):
            return None
        self.seen.note_fetched(meter, in_force.version)
        return {"id": meter, "applied_version": in_force.version}

    def wake_all(self):
        self.report({"devices": [ack for device in self.state().devices if (ack := self.wake(device.id))]})
        self.work()


def _live(seen):
    """The version in force, and the pending ones."""
    return [version for version in seen.versions if not seen.in_force or version.number >= seen.in_force.version]


def _lists_each_device_once(seen, version):
    listed = devices_of(version.allocation)
    assert len(listed) == len(set(listed)), f"Version {version.number} lists a device twice."
    # It answers for the state of its `state_revision`, and may have caught up with a later one.
    states = [{one.id for one in state.devices} for state in seen.states_since(version.allocation.state_revision)]
    lost, strangers = set.intersection(*states) - set(listed), set(listed) - set.union(*states)
    if version.before and version in seen.new:
        since = seen.states_since(version.before.allocation.state_revision)
        lost |= set(devices_of(version.before.allocation)).intersection(*({d.id for d in s.devices} for s in since))
        lost -= set(listed)
    assert not lost, f"Version {version.number} has lost {sorted(lost)}."
    assert not strangers, f"Version {version.number} lists {sorted(strangers)}, which had left."
    summary, allocation = version.allocation.summary, version.allocation
    assert (summary.served, summary.unserved) == (len(allocation.devices), len(allocation.unserved))


def _changes_and_history_agree(seen, version):
    before, after = version.before and version.before.allocation, version.allocation
    assert after.changes == changes_between(before, after), (
        f"Version {version.number} has the changes {after.changes}, and not {changes_between(before, after)}."
    )
    old, new, expected = roster_of(before), roster_of(after), {}
    for name in old.keys() | new.keys():
        if (was := old.get(name, (None, None))) != (now := new.get(name, (None, None))):
            expected[name] = change_of(was[0], now[0]) or "rerouted", was[0], now[0]
    (entry,) = seen.ssp.history(version=version.number).entries
    said = {one.id: (one.change, _order(one.before), _order(one.after)) for one in entry.orders or ()}
    assert said == expected, f"The history of version {version.number} has {said}, and not {expected}."
    assert (entry.changes, entry.cause, entry.effective_at) == (after.changes, after.cause, after.effective_at)
    if version.before:
        _names(version, changed_nodes(version.before, version))


def _order(found):
    return found and Order.of(found, found.slots)


def _names(version, nodes):
    if (named := version.allocation.nodes) is not None:
        untold = sorted(nodes.difference(named))
        assert not untold, f"Version {version.number} does not name {untold}, whose orders it changes."


def _own_orders_of_devices_agree(seen):
    newest, allocation = seen.newest, seen.newest.allocation
    before = newest.before.orders if newest.before else {}
    for entry in (*allocation.devices, *allocation.unserved):
        own, fields = seen.ssp.device_orders(entry.id), entry.model_dump()
        assert own.model_dump(include=set(fields)) == fields, f"{entry.id} reads {own}, and not {entry}."
        assert (own.version, own.slots, own.served) == (newest.number, allocation.slots, entry.id in newest.orders)
        if before.get(entry.id) != newest.orders.get(entry.id):
            assert own.changed_version == newest.number, f"{entry.id} is not told that its order has changed."
    for name in before.keys() - set(devices_of(allocation)):
        with contextlib.suppress(NotFoundError):
            assert not seen.ssp.device_orders(name).served, f"{name} has left, and still reads an order."


def _own_orders_of_nodes_agree(seen):
    newest, allocation = seen.newest, seen.newest.allocation
    duties, changed = duties_of(allocation), changed_nodes(newest.before, newest) if newest.before else ()
    for node in (node.id for node in seen.state.nodes):
        own = seen.ssp.orders(node)
        assert (own.version, own.slots) == (newest.number, allocation.slots)
        assert {one.id: one for one in own.devices} == {one.id: one for one in allocation.devices if one.node == node}
        assert set(own.links) == {link for link in allocation.links if node in (link.sender, link.receiver)}
        assert duties_of(own)[node] == duties[node], f"{node} reads other orders than the allocation gives it."
        if node in changed and any(one.id == node for one in newest.state.nodes):
            assert own.changed_version == newest.number, f"{node} is not told that its orders have changed."


def _status_agrees(seen):
    status, allocation = seen.status, seen.newest.allocation
    assert (status.version, status.state_revision) == (allocation.version, allocation.state_revision)
    if (delivery := status.delivery) and allocation.state_revision == status.revision:
        sleepers, undelivered = seen.state.sleepers(), {one.id for one in seen.ssp.delivery(limit=1000).undelivered}
        assert undelivered <= sleepers.keys(), f"{sorted(undelivered - sleepers.keys())} are awaited, but do not sleep."
        assert (delivery.sleeping, delivery.hold_newest) == (len(sleepers), len(sleepers) - len(undelivered))
        assert delivery.waiting == len(allocation.waiting)
        assert delivery.stored == sum(bool(device.stored_until) for device in allocation.devices)


def _withdrawn(allocation, state, now_s):
    """What it uses and may not. The removal of a node takes no spectrum away, although its limits go with it."""
    if not (allocation.band.usable_hz or allocation.schedule):
        return None
    if not state.band or state.band.reclaimed:
        return "the band"
    channels, nodes = {one.id: one for one in state.channels or ()}, {node.id for node in state.nodes}
    edges = {one.id: (one.low_hz, one.high_hz) for one in allocation.band.channels or ()}
    for entry in allocation.schedule:
        for node in itertools.chain(*entry.links):
            if (end := state.band.expires_at.get(node)) and end.timestamp() <= now_s:
                return f"the grant of {node}"
        for send in entry.sends or ():
            if not (send.channel or channels):
                continue
            channel = channels.get(send.channel)
            if not channel or channel.reclaimed or edges[channel.id] != (channel.low_hz, channel.high_hz):
                return f"channel {send.channel}"
            if barred := [node for node in (send.sender, send.receiver) if node in nodes and not channel.allows(node)]:
                return f"channel {channel.id} at {barred}"
            limit_dbm = (channel.max_power_dbm or {}).get(send.sender)
            if limit_dbm is not None and send.power_w > watts(limit_dbm) * (1 + 1e-6):
                return f"over {limit_dbm} dBm on channel {channel.id} at {send.sender}"
    return None


def _is_useless(allocation, state):
    """Whether it counts on a band of which no node may use any part, although it sends nothing."""
    nodes = [node.id for node in state.nodes if node.is_on_air and node.id not in state.band.expired_nodes]
    allowed = nodes if state.channels is None else [one for one in state.channels if any(map(one.allows, nodes))]
    return bool(allocation.band.usable_hz and not allowed)


def _gives_away_no_block(seen, version):
    allocation, owners = version.allocation, {}
    held = list(seen.held_beside(version, allocation.created_at.timestamp()))
    if version.before and version.before.allocation.slots != allocation.slots:
        since = min(allocation.solved_revision, version.before.allocation.solved_revision)
        is_asked_for = len({state.access.slots for state in seen.states_since(since)}) > 1
        assert is_asked_for or not held, f"Version {version.number} changes the frame, in which {held[0]} is held."
    held = [one for one in held if one.order.slots == allocation.slots]
    for name, order in [*version.orders.items(), *((one.meter, one.order) for one in held)]:
        for subchannel in range(order.first_subchannel, order.first_subchannel + order.subchannels):
            owner = owners.setdefault((order.slot, subchannel), name)
            assert owner == name, f"Version {version.number} gives {owner} a block that {name} may hold: {order}."


def _knows_what_meters_hold(seen):
    """A router must listen for a meter that has not been sent its newest order, and the operator must see that."""
    if not (held := list(seen.held_beside(seen.newest, seen.ssp.now))):
        return
    listening = {node.id: seen.ssp.orders(node.id).earlier_orders or () for node in seen.state.nodes}
    undelivered = {one.id for one in seen.ssp.delivery(limit=1000).undelivered}
    for meter, order, _ in held:
        if order.node in listening:
            assert any(one.id == meter and (one.slots, *one.block) == order.block for one in listening[order.node]), (
                f"{order.node} does not listen for {meter}, which may hold {order}."
            )
        if meter in seen.state.sleepers() and meter in devices_of(seen.newest.allocation):
            assert meter in undelivered, f"{meter} counts as having its newest order, but may hold {order}."


def _verifies(seen, version):
    allocation, state = version.allocation, seen.state_at(version.allocation.solved_revision)
    # A state's `stored` describes the newest allocation, so this one's is worked out from its own deadlines.
    storing_s = {device.id: state.storing_s(device) for device in state.devices}
    stored = [
        StoredDevice(id=one.id, node=one.node, since=one.stored_until - timedelta(seconds=storing_s.get(one.id, 0)))
        for one in allocation.devices
        if one.stored_until
    ]
    state, refusals = state.model_copy(update={"stored": stored}), []
    for candidate in _after_each_loss(state) if version.is_fallback else [state]:
        if verdict := verify(candidate, allocation):
            return
        refusals.append([violation.message for violation in verdict.violations])
    raise AssertionError(
        f"Version {version.number} does not verify at revision {allocation.solved_revision}: {min(refusals, key=len)}"
    )


def _after_each_loss(state):
    """A fallback was solved for a state, but for the one loss that it was prepared for."""
    yield from (state.without_band(), state)
    nodes = [node.id for node in state.nodes]
    for channel in state.channels or ():
        for where in (None, *([node] for node in nodes)):
            yield state.without_channel(channel.id, where)
    grants = state.band.expires_at if state.band else {}
    for count in range(1, len(grants) + 1):
        yield from map(state.with_expired, itertools.combinations(grants, count))
