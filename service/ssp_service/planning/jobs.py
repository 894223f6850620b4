"""What a job does for a live network, in a worker and in virtual time alike."""

from ssp_service.live import Networks
from ssp_service.live.publications import Outcome
from ssp_service.planning.adjustments import adjust
from ssp_service.planning.allocations import plan
from ssp_service.planning.channel_fallbacks import prepare_fallbacks
from ssp_service.settings import Planning


def run_task(store: Networks, task: str, ticket: str, planning: Planning) -> Outcome | None:
    """None for the task that prepares fallbacks, which publishes nothing."""
    kind, _, network = task.partition(":")
    if kind == "net" and store.ledgers.can_adjust(network):
        return adjust(store, network, ticket, planning)
    snapshot = store.states.snapshot(network, with_silent_devices=False)
    if kind == "net":
        return plan(store, snapshot, ticket, planning)
    prepare_fallbacks(store, snapshot, ticket, planning)
    return None
