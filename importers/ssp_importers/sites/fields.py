"""The columns of a site list that give a device's or a node's own fields, for each kind of access."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

from ssp_documents.errors import InputError
from ssp_documents.nodes import Device, Node
from ssp_documents.radios import BUILT_IN, LORAWAN_BUILT_IN
from ssp_importers.cells.headings import by_word
from ssp_importers.notes import say
from ssp_importers.settings import radio_named
from ssp_importers.sites.batteries import FULL, LEFT, joules
from ssp_importers.sites.unique_ids import Entry
from ssp_importers.tables.formats import Row
from ssp_importers.tables.table import POWER_FIELDS, Table, filled

Amounts = Mapping[str, tuple[str, float]]
"""For each numeric column: the state's field, and the factor to its unit."""
_FLAGS = by_word({True: "yes y true 1 x required", False: "no n false 0"})
_RATES: Amounts = {
    "traffic_bps": ("traffic_bps", 1),
    "traffic_kbps": ("traffic_bps", 1e3),
    "min_rate_bps": ("min_rate_bps", 1),
}
_COMMON: Amounts = {
    **dict.fromkeys(LEFT, ("battery_j", 1)),
    **dict.fromkeys(FULL, ("battery_full_j", 1)),
    "weight": ("weight", 1),
    "report_interval_s": ("report_interval_s", 1),
}
_READINGS: Amounts = {
    "interval_s": ("report_interval_s", 1),
    "interval_min": ("report_interval_s", 60),
    "interval_h": ("report_interval_s", 3600),
    **{name: (name, 1) for name in ("payload_bytes", "delivery", "fading_db", "loss")},
}
_RECEIVING: Amounts = {name: (name, 1) for name in ("noise_dbm", "demodulators")}
_ALIKE = (
    POWER_FIELDS[::-1],
    ("traffic_bps", "traffic_kbps"),
    ("report_interval_s", "interval_s", "interval_min", "interval_h"),
)


@dataclass(frozen=True)
class OwnFields:
    amounts: Amounts
    radios: tuple[str, ...]
    node_amounts: Amounts = field(default_factory=dict)
    refused: Mapping[str, str] = field(default_factory=dict)
    """The columns of the other kind of access that stop an import, each with why."""
    refused_if_named: Mapping[str, str] = field(default_factory=dict)
    refused_without_survey: Mapping[str, str] = field(default_factory=dict)
    filled_later: frozenset[str] = frozenset()
    """The columns whose empty cells `Settings` fills or speaks of."""

    @property
    def _words(self) -> dict[str, tuple[Callable[[str], object], str]]:
        """For each text column: a parser that returns None for a bad cell, and the accepted values."""
        return {
            "radio": (partial(radio_named, among=self.radios), " or ".join(self.radios)),
            "required": (lambda text: _FLAGS.get(text.strip().casefold().removesuffix(".0")), "yes or no"),
        }

    @property
    def of_devices(self) -> tuple[str, ...]:
        return (*self.amounts, "battery_v", *self._words, *POWER_FIELDS, *self.refused)

    def choose(self, table: Table, surveyed: bool) -> None:
        """Refuse the columns that cannot apply, and drop those that only share a heading with a field."""
        refused = {**self.refused, **({} if surveyed else self.refused_without_survey)}
        for column, why in refused.items():
            if filled(table.cells(column)):
                fix = f"Give --column 'ignore={table.heading(column)}'"
                raise InputError.at(column, f"{table.where(table.columns[column])} {why}. {fix}.")
        table.drop(*refused)
        for column in filter(self.refused_if_named.get, table.named):
            raise InputError.at(column, f"--column {column} {self.refused_if_named[column]}.")
        # A "radio" column may hold part numbers, a "delivery" one dates, and a "payload" one the bytes themselves.
        amounts = dict.fromkeys(("payload_bytes", "delivery"), (_as_amount, "an amount"))
        for column, (meaning, choices) in (self._words | amounts).items():
            cells = filled(table.cells(column))
            if cells and column not in table.named and all(meaning(cell) is None for cell in cells):
                say(f"Warning: {table.where(table.columns[column])} is not used, as no cell in it is {choices}.")
                table.drop(column)
        for alike in _ALIKE:
            table.keep_one(*alike)

    def of_device(self, table: Table, row: Row) -> Entry:
        fields = _amounts(table, row, self.amounts, Device)
        for column, (meaning, choices) in self._words.items():
            if text := table.text(row, column):
                fields[column] = meaning(text)
                if fields[column] is None:
                    raise table.error(row, column, f"is not {choices}. Write one of those, or leave the cell empty")
        return fields | ({"max_power_w": power_w} if (power_w := table.power_w(row)) else {})

    def of_node(self, table: Table, row: Row) -> Entry:
        return _amounts(table, row, self.node_amounts, Node)


def _as_amount(cell: str) -> re.Match[str] | None:
    return re.fullmatch(r"'?\d{0,3}([.,]\d+)?\s*(%|b|bytes?)?", cell.strip(), re.IGNORECASE)


def _amounts(table: Table, row: Row, amounts: Amounts, model: type[Device | Node]) -> Entry:
    fields: Entry = {}
    for column, (name, factor) in amounts.items():
        if (amount := (joules if column in LEFT + FULL else Table.number)(table, row, column)) is not None:
            fields[name] = amount * factor
            try:
                checked = model.parse({"id": "any", name: fields[name]} | ({"role": "router"} if model is Node else {}))
            except InputError as error:
                fault = f"will not do: {str(error).removesuffix('.')}, or leave the cell empty"
                raise table.error(row, column, fault) from None
            if name in ("payload_bytes", "demodulators"):
                fields[name] = getattr(checked, name)
    return fields


FIELDS = {
    "slotted": OwnFields(
        {**_RATES, **_COMMON},
        BUILT_IN,
        refused_if_named=dict.fromkeys((*_READINGS, *_RECEIVING), "is for LoRaWAN. Add --region, or remove it"),
    ),
    "lorawan": OwnFields(
        {**_COMMON, **_READINGS},
        LORAWAN_BUILT_IN,
        _RECEIVING,
        refused=dict.fromkeys(_RATES, "means nothing with --region, where a payload and an interval give the traffic"),
        refused_without_survey=dict.fromkeys(
            POWER_FIELDS, "means nothing with --region and no --gains, as the plan chooses each power"
        ),
        filled_later=frozenset(("report_interval_s", "battery_j", "battery_wh", *POWER_FIELDS)),
    ),
}
"""By `Settings.access`."""
