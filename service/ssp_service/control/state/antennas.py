"""The antennas of stored nodes and devices, as the path-loss law counts them."""

import math
from collections.abc import Mapping

from pydantic_core import from_json

from ssp_documents.nodes import FRONT_TO_BACK_DB, Node

Fields = Mapping[str, str]


def own_gain_db(fields: Fields) -> float:
    return (
        float(fields.get("antenna_dbi", 0))
        - float(fields.get("feeder_loss_db", 0))
        - float(fields.get("extra_loss_db", 0))
    )


def off_beam_db(fields: Fields, other: Fields) -> float:
    """What one antenna loses towards another. This is the solver's pattern, which rules may not import."""
    beamwidth_deg = float(fields.get("beamwidth_deg", Node.model_fields["beamwidth_deg"].default))
    if "azimuth_deg" not in fields or beamwidth_deg == 360:
        return 0
    here, there = from_json(fields["position"]), from_json(other["position"])
    if "lat" in here:
        a, b, lon = map(math.radians, (here["lat"], there["lat"], there["lon"] - here["lon"]))
        east, north = math.cos(b) * math.sin(lon), math.cos(a) * math.sin(b) - math.sin(a) * math.cos(b) * math.cos(lon)
    else:
        east, north = there["x_m"] - here["x_m"], there["y_m"] - here["y_m"]
    off_deg = math.remainder(math.degrees(math.atan2(east, north)) - float(fields["azimuth_deg"]), 360)
    return min(12 * (off_deg / beamwidth_deg) ** 2, FRONT_TO_BACK_DB) if here != there else 0
