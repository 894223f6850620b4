"""Read a battery's energy, or its charge and voltage, as joules."""

import re
from statistics import median

from ssp_importers.cells.headings import plain
from ssp_importers.notes import AmbiguousError, say
from ssp_importers.positions.columns import mostly
from ssp_importers.tables.formats import Row
from ssp_importers.tables.table import Table

LEFT, FULL = ("battery_j", "battery_wh", "battery_mah", "battery_ah"), ("battery_full_j", "battery_full_wh")
USUAL_V = 3.6
"""A lithium thionyl chloride cell's, which most meters have."""
_JOULES, _COULOMBS = {"j": 1, "kj": 1e3, "mwh": 3.6, "wh": 3600}, {"mah": 3.6, "ah": 3600}
_FULL = "capacity|cap|size|full|new|rated|nominal"
_HEADING = re.compile(rf"(batt?(ery|erie)?|cell|charge|left|remaining|{_FULL}|(?=m?ah$))+(in)?(?P<unit>m?ah|m?wh|k?j)?")
_VOLTAGE_HEADING = re.compile("(batt?(ery)?|cell|nominal)*(voltage|volts?|m?v)+|vbatt?(m?v)?")
_VOLTAGE = re.compile(r"(?:\bat|[@,/_])?\s*\(?(\d+(?:[.,]\d+)?)\s*V(?:olts?)?\b[),/]?", re.IGNORECASE)


def _bare(text: object) -> str:
    return _VOLTAGE.sub("", str(text)).strip()


def _unit(table: Table, field: str) -> str:
    """For the cells that name none."""
    headed = _HEADING.fullmatch(plain(_bare(table.heading(field))))
    is_open = field.endswith("_j") and field not in table.named
    return (headed["unit"] or "j") if headed and is_open else field.rpartition("_")[2]


def _volts(text: object) -> float | None:
    found = re.fullmatch(r"(\d+(?:[.,]\d+)?)\s*(m?v)?", str(text), re.IGNORECASE)
    value = float(found[1].replace(",", ".")) if found else 0
    return next((volts for volts in (value, value / 1e3) if 1 <= volts <= 60), None)


def _stated_v(table: Table, row: Row, field: str) -> str:
    written = _VOLTAGE.search(f"{''.join(map(str, row[1][table.columns[field] :][:1]))}; {table.heading(field)}")
    return str(table.cell(row, "battery_v")) or (written[1] if written else "")


def choose_battery(table: Table) -> None:
    """Find the columns of batteries, and of the voltage if they give a charge. Say what is assumed."""
    found: dict[str, list[int]] = {}
    for index in table.unused():
        headed = _HEADING.fullmatch(name := plain(_bare(table.header[index])))
        if headed and (headed["unit"] or mostly(table.column(index), re.compile(r"(?i)[\d\s]m?[aw]h\b").search)):
            found.setdefault(FULL[0] if re.search(_FULL, name) else LEFT[0], []).append(index)
    for alike in (LEFT, FULL):
        if alike[0] in found and not table.columns.keys() & alike:
            table.columns[alike[0]] = table.pick("battery_mah", found[alike[0]])
        if field := table.keep_one(*alike):
            table.parts[field] = lambda cell: _bare(cell) or cell if isinstance(cell, str) else cell
            _choose_voltage(table, field)
    _check_bare_heading(table)


def _choose_voltage(table: Table, field: str) -> None:
    unit = _unit(table, field)
    cells = ((row, plain(cell)) for row in table.rows if (cell := table.cell(row, field)) != "")
    charges = [row for row, cell in cells if (unit if cell.isdecimal() else cell).endswith("ah")]
    for index, name in table.unused().items():
        if charges and _VOLTAGE_HEADING.fullmatch(name) and mostly(table.column(index), _volts):
            table.columns.setdefault("battery_v", index)
    if not all(_stated_v(table, row, field) for row in charges):
        fix = "If that is wrong, add a column battery_v, or write the voltage in the heading: Battery (mAh, 3 V)"
        say(f"Warning: {table.where(table.columns[field])}: a charge with no voltage is taken at {USUAL_V} V. {fix}.")


def _check_bare_heading(table: Table) -> None:
    """Check that a column headed just "battery" holds joules, since it often holds voltage or charge."""
    levels = [level for level in table.numbers("battery_j") if level > 0]
    if not levels or "battery_j" in table.named or plain(heading := table.heading("battery_j")) != "battery":
        return
    where = table.where(table.columns["battery_j"])
    fix = f"Give --column 'ignore={heading}', or --column 'battery_j={heading}' if they are joules"
    fix += " (or battery_wh, battery_mah or battery_ah)"
    # LoRaWAN reports the charge on a scale up to 255.
    if median(levels) <= 255:
        raise AmbiguousError.at("battery_j", f"{where}: such small numbers look like volts or per cent. {fix}.")
    if min(levels) >= 2000 and max(levels) <= 4500:
        say(f"Warning: {where} is read as joules, but could be mV or mAh. {fix}.")


def joules(table: Table, row: Row, field: str) -> float | None:
    if (found := table.quantity(row, field)) is None:
        return None
    if (unit := found[1] or _unit(table, field)) in _JOULES:
        return found[0] * _JOULES[unit]
    if unit not in _COULOMBS:
        raise table.error(row, field, "is not a plain number. Write it in J, Wh, mAh or Ah")
    if (volts := _volts(stated := _stated_v(table, row, field) or USUAL_V)) is None:
        raise table.error(row, field, f"has a voltage of {stated}. Write one of 1 to 60 V")
    return round(found[0] * _COULOMBS[unit] * volts, 6)
