"""Preview a patch: apply it to a copy of the network's records, and plan there as a worker would."""

import math
from dataclasses import replace

from ssp_documents.answers import PatchPreview
from ssp_documents.changes import changes_between
from ssp_documents.errors import InputError
from ssp_documents.patch import StatePatch
from ssp_service.live import Networks
from ssp_service.planning.allocations import plan
from ssp_service.settings import Planning

_TOO_MANY_PENDING = "Too many versions are waiting to take effect. Preview again after the next switch."


def preview_patch(copy: Networks, network: str, patch: StatePatch, planning: Planning) -> PatchPreview:
    """It changes `copy`, which must not be the live store."""
    before = copy.states.snapshot(network, with_silent_devices=False)
    old = copy.publications.stored(before).current
    posted = copy.states.patch(network, patch)
    copy.states.set_paused(network, False)

    task, ticket, _ = next(job for job in copy.tasks.take_due(math.inf) if job[0] == f"net:{network}")
    copy.tasks.hold(task, ticket)
    # Fallbacks and ledgers serve later events, and do not change this round's orders.
    lean = replace(planning, fallbacks="none", large_from=math.inf, may_fork=False)
    if plan(copy, copy.states.snapshot(network, with_silent_devices=False), ticket, lean) == "stale":
        raise InputError.at("network", _TOO_MANY_PENDING)

    new = copy.publications.stored(copy.states.snapshot(network, with_silent_devices=False)).current
    assert new is not None
    changes, served = changes_between(old, new), {device.id for device in new.devices}
    return PatchPreview(
        etag=before.etag,
        edit_tag=before.edit_tag,
        version=before.version,
        paused=before.paused,
        new_orders=changes.new_orders,
        changes=changes,
        served=len(served),
        dropped=[device.id for device in (old.devices if old else ()) if device.id not in served],
        waiting=len(new.waiting),
        note=posted.note,
    )
