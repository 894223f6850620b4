"""Read antennas' heights, gains, directions and losses from a site list or a survey."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from operator import add, mul
from statistics import median

from ssp_documents.errors import InputError
from ssp_importers.cells.headings import plain, words
from ssp_importers.notes import AmbiguousError, say
from ssp_importers.positions.locators import METRES
from ssp_importers.tables.formats import Row
from ssp_importers.tables.table import Table

_DIPOLE_DBI = 2.15
_TALL_MAST_M = 200
_OF_NODES = ("nodes", "candidates")
_LENGTHS_M = METRES | {"'": METRES["ft"], "′": METRES["ft"], "’": METRES["ft"], "in": 0.0254, "inches": 0.0254}
_LENGTH = "m|metres|meters|ft|feet|foot|cm|inches|in$"
_ABOVE_GROUND = "(?:agl|aboveground(?:level)?|overground|fromground)"
_HEIGHT = "(?:height|hgt|ht|hoehe|höhe|hauteur|altura)"
_ANTENNA = "(?:antenna|antennen?|antena|ant|aerial)"
_ANGLE = f"(?:{_ANTENNA}|sector)?(?:{{}})(?:true)?(?:in)?(?:deg|degs|degrees)?(?:true|tn?)?"
_COMPASS = "n nne ne ene e ese se sse s ssw sw wsw w wnw nw nnw"
_POINTS = {point: 22.5 * i for i, point in enumerate(_COMPASS.split())}
_POINTS |= {"north": 0, "east": 90, "south": 180, "west": 270}
_OMNI = ("omni", "omnidirectional", "nd")
_MOUNT = "(?:mount(?:ing)?|install(?:ation|ed)?)"


def _with_length(*stems: str) -> tuple[str, ...]:
    return tuple(f"(?:{stem}){_ABOVE_GROUND}?(?:(?:in)?(?:{_LENGTH}))?{_ABOVE_GROUND}?" for stem in stems)


@dataclass(frozen=True)
class _Quantity:
    fields: tuple[str, ...]
    """Its names for `--column`, each ending in a unit. The first is the state's own."""
    headings: tuple[str, ...]
    """Patterns for `plain` headings, the best first. The last is vague, and counts only if the values are usual."""
    units: Mapping[str, Callable[[float], float]]
    valid: tuple[float, float]
    fix: str
    unit_in_heading: str = "(?!)"
    """A pattern that finds the `unit` among a heading's words."""


def _loss(field: str, *kinds: str) -> _Quantity:
    names = tuple(f"(?:{kind})(?:path)?(?:loss|losses|attenuation)(?:in)?(?:db)?" for kind in kinds)
    return _Quantity((field,), names, {"db": float}, (0, 200), "is not a loss. Write 0 to 200 dB, with no minus sign")


_HEIGHT_M = _Quantity(
    ("height_m", "height_ft"),
    (
        *_with_length(
            f"{_ANTENNA}{_MOUNT}?(?:{_HEIGHT}|h)|(?:{_HEIGHT}|h)(?:of)?{_ANTENNA}|{_MOUNT}{_HEIGHT}"
            "|(?:rad|radiation)cent(?:er|re)|(?:antenna)?centerline|rc(?=agl)",
            f"{_ANTENNA}?(?:{_HEIGHT}|h|altitude|alt|elevation|elev|z)?(?:m|ft|feet)?{_ABOVE_GROUND}",
            f"(?:mast|pole|tower|structure){_HEIGHT}",
        ),
        f"{_HEIGHT}(?:(?:in)?(?:{_LENGTH}))?",
    ),
    {unit: partial(mul, metres) for unit, metres in _LENGTHS_M.items()},
    (0, 1000),
    "is not a height above the ground. Write 0 to 1,000 m, or the same in ft, and not the height above sea level",
    rf"(?:\b|(?:{_HEIGHT}|{_ABOVE_GROUND})(?:in)?)(?P<unit>{_LENGTH})(?:\b|agl)",
)
_ANTENNA_DBI = _Quantity(
    ("antenna_dbi", "antenna_dbd"),
    (f"{_ANTENNA}(?:gain(?:in)?(?:db[id]?)?|db[id]?)|(?:gain|g)?(?:in)?db[id]", f"gain(?:db)?|{_ANTENNA}"),
    {"dbi": float, "dbd": partial(add, _DIPOLE_DBI)},
    (-50, 60),
    "is not an antenna's gain. Write -50 to 60 dBi, or the same in dBd",
    "(?P<unit>db[id])",
)
_BEAMWIDTH_DEG = _Quantity(
    ("beamwidth_deg",),
    (_ANGLE.format("(?:h|hor|horiz|horizontal|az|azimuth)?(?:3db)?(?:beamwidth|hpbw|hbw)(?:h|horizontal)?"),),
    dict.fromkeys(("deg", "degrees"), lambda degrees: degrees or 360),
    (1, 360),
    "is not a beamwidth. Write 1 to 360 degrees",
)
_AZIMUTH_DEG = _Quantity(
    ("azimuth_deg",),
    (_ANGLE.format("azimuth?|azi?m?"), _ANGLE.format("bearing|direction|heading|orientation")),
    dict.fromkeys(("deg", "degrees"), lambda degrees: degrees + 360 * (degrees < 0)),
    (0, 360),
    "is not an azimuth. Write 0 to 360 degrees, clockwise from true north",
)
_INDOORS = "(?:building|wall)?(?:penetration|entry)|building|indoor|pit|basement|enclosure|lid|wall"
_FEEDER = _loss("feeder_loss_db", f"{_ANTENNA}?(?:feeder|feed|feedline|cable|coax|line)(?:(?:and)?connectors?)?")
_EXTRA = _loss("extra_loss_db", "extra|additional|added|excess", _INDOORS, "other|misc")
_QUANTITIES = (_HEIGHT_M, _ANTENNA_DBI, _BEAMWIDTH_DEG, _AZIMUTH_DEG, _FEEDER, _EXTRA)
ANTENNA_FIELDS = tuple(field for quantity in _QUANTITIES for field in quantity.fields)
RECEIVER_ANTENNA_FIELDS = tuple(f"rx_{field}" for field in ANTENNA_FIELDS[:-1])


class Antennas:
    """The antenna columns of one table. In a survey, the receiver's fields have the `prefix` rx_."""

    def __init__(self, table: Table, headings: Mapping[int, str], has_devices: bool, prefix: str = "") -> None:
        """`headings` are those to choose from, by column."""
        self._table, self._prefix = table, prefix
        self._chosen: list[tuple[_Quantity, str, str]] = []
        self._usual = {"height_m": (0, 30 if table.file == "devices" else 100), "antenna_dbi": (-15, 30)}
        if not has_devices and not prefix:
            table.drop("extra_loss_db")
        for quantity in _QUANTITIES if has_devices else _QUANTITIES[:-1]:
            self._choose(quantity, headings)
        for field, pattern in (("height_unit", "units?|uom"), ("height_datum", "type|datum|ref|reference")):
            found = [i for i, name in headings.items() if re.fullmatch(f"{_ANTENNA}?{_HEIGHT}(?:{pattern})", name)]
            if found and any(quantity is _HEIGHT_M for quantity, _, _ in self._chosen):
                table.columns[prefix + field] = found[0]
        table.parts[f"{prefix}azimuth_deg"] = lambda c: "" if plain(c) in _OMNI else _POINTS.get(plain(c), c)
        table.parts[f"{prefix}beamwidth_deg"] = lambda cell: 360 if plain(cell) in _OMNI else cell
        self._drop_doubtful_columns(headings)

    def _choose(self, quantity: _Quantity, headings: Mapping[int, str]) -> None:
        table, fields = self._table, [self._prefix + field for field in quantity.fields]
        if quantity is _AZIMUTH_DEG and f"{self._prefix}beamwidth_deg" not in table.columns:
            # A bearing is then more likely a vehicle's course, or where a site lies from another.
            headings = {i: name for i, name in headings.items() if "az" in name and table.file in _OF_NODES}
        field = table.keep_one(*fields)
        for pattern in () if field else quantity.headings:
            found = [i for i, name in headings.items() if re.fullmatch(pattern, name) and any(table.column(i))]
            if found:
                # The same heights are often listed in both metres and feet.
                own = [i for i in found if _unit_of(quantity, table.header[i]) == fields[0].rpartition("_")[2]]
                field = fields[0]
                table.columns[field] = table.pick(field, own or found)
                break
        if field:
            unit = _unit_of(quantity, table.heading(field)) or field.rpartition("_")[2]
            self._chosen.append((quantity, field, unit))

    def _drop_doubtful_columns(self, headings: Mapping[int, str]) -> None:
        """A bare "height" may be above sea level, and a bare "gain" may be the channel's."""
        table = self._table
        for quantity, field, unit in [*self._chosen]:
            usual = None if field in table.named else self._usual.get(quantity.fields[0])
            if not usual or not re.fullmatch(quantity.headings[-1], headings[table.columns[field]]):
                continue
            heading, values = table.heading(field), self._readable(quantity, field, unit)
            if heading == field == f"{self._prefix}height_m":
                usual = (0, _TALL_MAST_M)  # The state's own name for it is less likely to mean anything else.
            is_height, where = quantity is _HEIGHT_M, table.where(table.columns[field])
            if re.fullmatch(_ANTENNA, headings[table.columns[field]]) and "db" not in plain(table.cells(field)):
                table.drop(field)  # It holds a model's name or a port's number.
            elif not (values and usual[0] <= median(values) <= usual[1]) or sum(v < usual[0] for v in values) > 1:
                kind = "heights above the ground" if is_height else "antenna gains"
                fix = f"If they are, give --column '{field}={heading}'"
                say(f"Warning: {where} is not used, as its values do not look like {kind}. {fix}.")
                table.drop(field)
            elif is_height and heading != field and table.file != "gains":
                fix = f"If it is above sea level, give --column 'ignore={heading}'"
                say(f"Note: {where} is read as the antenna's height above the ground. {fix}.")

    def _readable(self, quantity: _Quantity, field: str, unit: str) -> list[float]:
        values = []
        for row in self._table.rows:
            try:
                values.append(self._value(row, quantity, field, unit))
            except AmbiguousError:
                values.append(self._table.unitless(row, field))
            except InputError:
                continue
        return [value for value in values if value is not None]

    def _value(self, row: Row, quantity: _Quantity, field: str, unit: str) -> float | None:
        """The cell in the state's unit. A unit in the cell comes before one in a column of units or the heading."""
        table = self._table
        if (found := table.quantity(row, field)) is None:
            return None
        value, written = found[0], re.sub(f"{_ABOVE_GROUND}$", "", found[1])
        if quantity is _HEIGHT_M:
            written = written or plain(table.cell(row, f"{self._prefix}height_unit"))
        convert = quantity.units.get(unit if unit.startswith(written) and written in ("", "db") else written)
        if convert is None:
            raise table.error(row, field, f"{quantity.fix}, or leave the cell empty")
        return round(convert(value), 4)

    def of(self, row: Row) -> dict[str, float]:
        """The state's fields for one row."""
        table, fields = self._table, {}
        for quantity, field, unit in self._chosen:
            if (value := self._value(row, quantity, field, unit)) is None:
                continue
            datum = plain(table.cell(row, f"{self._prefix}height_datum")) if quantity is _HEIGHT_M else ""
            if re.search("msl|asl|sea|wgs|ellips|egm|absolute", datum):
                fix = "Write the height above the ground, or leave the cell empty"
                raise table.error(row, field, f"is marked as above sea level. {fix}")
            if not quantity.valid[0] <= value <= quantity.valid[1]:
                raise table.error(row, field, f"{quantity.fix}, or leave the cell empty")
            fields[quantity.fields[0]] = value
        return fields


def _unit_of(quantity: _Quantity, heading: str) -> str | None:
    spelled = " ".join(words(re.sub(r"[(\[]['′’][)\]]", " ft", heading))).replace("d b", "db")
    found = re.search(quantity.unit_in_heading, spelled)
    return found["unit"] if found else None
