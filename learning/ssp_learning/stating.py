"""What has been learned of a device, as the fields of a state."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ssp_learning.estimate import Links
from ssp_learning.gateways import Gateways
from ssp_learning.meter import Meter
from ssp_learning.tallies import BLOCK

ASSUMED_INTERVAL_S, ASSUMED_PAYLOAD_BYTES = 3600.0, 11
"""Until two uplinks have come, and where they do not give their size. Every region can carry 11 bytes."""
_FIRST_FADING_DB, _FIRST_LOSS = 8, 0.03


def first_guess(meter: Meter) -> Links:
    """From a few uplinks, which may have been lucky ones."""
    levels_db = {node: round(link.level_sum / link.heard, 1) for node, link in meter.tallies.links.items()}
    return believing_back_off(meter, Links(levels_db, _FIRST_FADING_DB, _FIRST_LOSS))


def believing_back_off(meter: Meter, links: Links) -> Links:
    """For a block of uplinks, no link counts as better than the order that the device has given up on."""
    if (most_db := meter.backed_off_from_db) is None or meter.tallies.uplinks >= BLOCK:
        return links
    return replace(links, levels_db={node: min(level_db, most_db) for node, level_db in links.levels_db.items()})


def link_fields(links: Links, gateways: Gateways, collisions: float = 0) -> dict[str, Any]:
    """`collisions` is the share of its transmissions that the planner's model expects to lose already."""
    gains_db = {node: min(round(db + gateways.noise_dbm(node), 1), 0) for node, db in links.levels_db.items()}
    loss = round(max(0, 1 - (1 - links.loss) / (1 - collisions)), 3)
    return {"gains_db": gains_db, "fading_db": links.fading_db, "loss": loss}


def traffic_fields(meter: Meter, stated: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `payload_bytes` and `report_interval_s` that the state lacks, or has wrong.

    The payload is the largest of late, since a data rate that is too slow for one reading stops it.
    """
    tallies, found = meter.tallies, dict[str, Any]()
    payload_bytes, old_bytes = max(tallies.payloads), stated.get("payload_bytes")
    if (
        old_bytes is None
        or payload_bytes > old_bytes
        or (0 <= payload_bytes < 0.8 * old_bytes and tallies.uplinks >= BLOCK)
    ):
        found["payload_bytes"] = ASSUMED_PAYLOAD_BYTES if payload_bytes < 0 else payload_bytes
    interval_s, old_s = tallies.interval_s, stated.get("report_interval_s")
    # The fewer readings it has, the more they must disagree with the state.
    if old_s is None or (interval_s and max(interval_s / old_s, old_s / interval_s) > 1.1 + 1 / tallies.readings):
        found["report_interval_s"] = min(max(float(f"{interval_s or ASSUMED_INTERVAL_S:.3g}"), 1), 1e9)
    return found
