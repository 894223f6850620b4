"""Say which value takes the place of an empty cell in a site list."""

from collections.abc import Collection, Iterable

from ssp_documents.nodes import Device, Node
from ssp_documents.units import counted, some
from ssp_importers.notes import say
from ssp_importers.sites.unique_ids import Entry
from ssp_importers.tables.table import POWER_FIELDS

_COLUMNS = {
    "height_m": ("height_m", "height_ft"),
    "antenna_dbi": ("antenna_dbi", "antenna_dbd"),
    "max_power_w": POWER_FIELDS,
    "traffic_bps": ("traffic_bps", "traffic_kbps"),
    "battery_j": ("battery_j", "battery_wh"),
    **{name: (name,) for name in ("cost", "feeder_loss_db", "extra_loss_db", "weight", "min_rate_bps")},
    **{name: (name,) for name in ("report_interval_s", "noise_dbm", "demodulators")},
}
"""For each numeric field of a state, the table's fields that can supply it."""
_OUTCOMES = {
    "max_power_w": "Each takes its radio's highest level, or {default:g} W with no radio",
    "traffic_bps": "Each is planned as if it sent all the time",
    "battery_j": "No battery life is worked out for them",
    "report_interval_s": "Their waking is taken to cost nothing",
}


def warn_of_empty_cells(noun: str, entries: Collection[Entry], columns: Iterable[str]) -> None:
    """`noun` is node, candidate or device. `columns` are the fields that any list of that kind has a column for."""
    model, present = Device if noun == "device" else Node, set(columns) - (set() if noun == "candidate" else {"cost"})
    for field, sources in _COLUMNS.items():
        lacking = [entry["id"] for entry in entries if field not in entry] if present & {*sources} else []
        if lacking and field in model.model_fields:
            outcome = _OUTCOMES.get(field, "Each counts as {default:g}")
            outcome = outcome.format(default=model.model_fields[field].default)
            given = [entry[field] for entry in entries if field in entry]
            if given and field not in _OUTCOMES:
                low, high = min(given), max(given)
                outcome += f", where the rest have {low:,g}" + (f" to {high:,g}" if high > low else "")
            whom = f"{counted(len(lacking), noun)}: {some(lacking)}"
            say(f"Warning: {field} is missing for {whom}. {outcome}. If that is wrong, fill in the cells.")
    if names := [one["id"] for one in entries if "azimuth_deg" in one and "beamwidth_deg" not in one]:
        say(f"Warning: beamwidth_deg is missing for {some(names)}. Each counts as 65. For an omni antenna, write 360.")
    if names := [one["id"] for one in entries if "azimuth_deg" not in one and one.get("beamwidth_deg", 360) < 360]:
        say(f"Warning: azimuth_deg is missing for {some(names)}. Each has its whole gain in every direction.")
