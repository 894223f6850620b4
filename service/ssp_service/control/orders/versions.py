"""Which version is in force, which are kept, and the number of the next."""

import math

from ssp_service.control.network import StoredNetwork

MOST_PENDING = 100
"""Versions that wait for their `effective_at`. They keep their orders, as does the one in force."""
_KEPT_BYTES = 64 * 2**20
_MOST_A_SECOND, _CLOCK_SLACK_S = 100, 60
"""No network is taken to publish more versions a second, which bounds how many a store can have lost."""


def version_in_force(net: StoredNetwork, now: float) -> int:
    """0 until the first takes effect. It never goes back, whatever the clock does."""
    least = net.version if net.in_force is None else net.in_force
    pending = [(version, net.at_version(version)) for version in net.versions(least + 1)]
    return next((version for version, stored in pending if stored.effective_at <= now), least)


def pending_versions(net: StoredNetwork, now: float) -> list[int]:
    """The newest first."""
    return list(net.versions(version_in_force(net, now) + 1))


def take_number(net: StoredNetwork, now: float) -> int:
    """The next version's. After a failover or a restore, it skips every number that may have been lost."""
    last, server = net.version, net.records.server
    if net.highest_seen > last or (server and net.server not in ("", server)):
        since_s = max(0, now - (net.current.created_at or net.posted_at)) + _CLOCK_SLACK_S
        last = max(last, net.highest_seen) + math.ceil(_MOST_A_SECOND * since_s)
        still_named = min(net.oldest, net.history_deleted_version)
        net.skipped = [*(run for run in net.skipped if run[1] >= still_named), [net.version + 1, last]]
    net.server = server
    return last + 1


def keep_orders_from(net: StoredNetwork, version: int) -> None:
    """Drop the orders that nobody is to follow any more."""
    for old in net.versions(version if net.in_force is None else net.in_force):
        if old < version:
            net.part(f"v:{old}:orders").clear()
    net.in_force = version


def full_until(net: StoredNetwork, now: float) -> float | None:
    """If no more versions can be pending, when the next of them takes effect."""
    sizes = _sizes(net, pending_versions(net, now))
    is_full = len(sizes) >= MOST_PENDING or sum(sizes.values()) > _KEPT_BYTES
    return net.at_version(min(sizes)).effective_at if is_full else None


def keep_newest(net: StoredNetwork, count: int, now: float) -> None:
    """Delete the versions before that many, or past the limit on size. One that nodes may follow stays."""
    in_force, total = version_in_force(net, now), 0
    keep_orders_from(net, in_force)
    for newer, (version, size) in enumerate(_sizes(net, list(net.versions(net.oldest))).items()):
        total += size
        if version < in_force and (newer >= count or (newer > 1 and total > _KEPT_BYTES)):
            net.part(f"v:{version}").clear()
            net.oldest = max(net.oldest, version + 1)


def _sizes(net: StoredNetwork, versions: list[int]) -> dict[int, int]:
    for version in versions:
        net.part(f"v:{version}").expect_size("body")
    return {version: net.part(f"v:{version}").size("body") for version in versions}
