"""Read a candidate's costs, which may have a currency and its separators."""

import re
from functools import partial

from ssp_documents.errors import InputError
from ssp_documents.units import some
from ssp_importers.cells.headings import NAMES, by_word, words
from ssp_importers.cells.numbers import decimal_mark, tidy
from ssp_importers.sites.unique_ids import Entry
from ssp_importers.tables.formats import Cell, Row
from ssp_importers.tables.table import Table

COSTS = ("cost", "yearly_cost", "base_station_cost", "base_station_yearly_cost")
_CURRENCY = (
    r"(?:US|CA?|AU?|NZ|HK|MX|NT|R|S)?\$|[£¥₠-⃀฿元円]|(?!MIO|ML?N|MIL)[A-Z]{3}|R"
    r"|(?i:eur|euros?|usd|dollars?|gbp|chf|s?fr|kr|zł|kč|ft|lei|r[spm]|ksh)\.?"
)
_AMOUNT = r"-?\d(?:[\d.,]*\d)?"
_MONEY = re.compile(rf"(?P<before>{_CURRENCY})?\s*(?P<amount>{_AMOUNT})(?P<dash>[.,]-+)?\s*(?P<after>{_CURRENCY})?")
_SAME = by_word({"€": "EUR EURO EUROS", "$": "USD US$ DOLLAR DOLLARS", "£": "GBP", "₹": "INR RS", "CHF": "FR SFR"})
_IN_THOUSANDTHS = {"BHD", "IQD", "JOD", "KWD", "LYD", "OMR", "TND"}


def _currency(cell: Cell) -> str:
    found = _MONEY.fullmatch(tidy(str(cell)))
    name = (found["before"] or found["after"] or "").upper().rstrip(".") if found else ""
    return _SAME.get(name, name)


def _amount(cell: Cell, grouping: str = "") -> Cell:
    """The cell without its currency. In 12.500 or 12,500, a mark among `grouping` separates thousands."""
    if not (isinstance(cell, str) and (found := _MONEY.fullmatch(tidy(cell)))):
        return cell
    # India groups digits in twos, above the last three.
    amount = re.sub(r",(?=(\d\d,)+\d{3}\b)|(?<=,\d\d),(?=\d{3}\b)", "", found["amount"])
    either = re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}", amount)
    return amount.replace(either[1], "") if either and (either[1] in grouping or found["dash"]) else amount


def choose_costs(table: Table) -> None:
    headed = [index for index in table.unused() if {*words(table.header[index])} & {*NAMES["cost"]}]
    if headed and "cost" not in table.columns:
        table.columns["cost"] = table.pick("cost", headed)
    currencies = {_currency(cell) for field in COSTS for cell in table.cells(field)} - {""}
    if len(currencies) > 1:
        finding = f"{table.source} has costs in several currencies: {some(sorted(currencies))}"
        raise InputError.at("cost", f"{finding}. Convert them to one, and write it the same way in each cell.")
    for field in COSTS:
        # Money with cents has at most two decimals, unless other cells of its column show that mark.
        mark = table.given_mark or decimal_mark(map(_amount, table.cells(field))) or ""
        table.parts[field] = partial(_amount, grouping=".,".replace(mark, "") if currencies - _IN_THOUSANDTHS else "")


def costs_of(table: Table, row: Row) -> Entry:
    costs = {name: cost for name in COSTS if (cost := table.number(row, name)) is not None}
    for name, cost in costs.items():
        if cost < 0:
            raise table.error(row, name, "is below zero. Correct it, or leave the cell empty")
    return costs
