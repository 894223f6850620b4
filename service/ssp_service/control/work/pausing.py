"""Pausing and resuming publication, and bringing a pending switch forward."""

from ssp_service.control.network import StoredNetwork
from ssp_service.control.orders.commit import compare_with_current, repeat
from ssp_service.control.orders.versions import pending_versions
from ssp_service.control.spectrum.fallbacks import keep_lawful


def switch_now(net: StoredNetwork, now: float) -> None:
    """Put the newest version in force at once, if it is still pending."""
    if pending_versions(net, now):
        repeat(net, "at_once", "switched_early", now)
        if (fallback := net.stored("fallback")).exists:
            compare_with_current(net, fallback)


def set_paused(net: StoredNetwork, paused: bool, now: float) -> None:
    net.paused, held = paused, net.stored("held")
    if not paused and (held.exists or net.current.state_revision < net.changed_at):
        # What was held back is planned again, as the band or a node may have gone since.
        held.drop()
        keep_lawful(net, "state", now, alone=False)
        net.settled = 0
        net.task.want(now)
