"""Which columns of a survey hold the reading, the receiver and the sender, by their values and headings."""

import re
from collections.abc import Iterable
from itertools import pairwise
from statistics import median

from ssp_documents.errors import InputError
from ssp_documents.messages import shown
from ssp_documents.units import some
from ssp_importers.cells.headings import NAMES, is_serial, plain
from ssp_importers.cells.ids import IdMatcher
from ssp_importers.notes import say
from ssp_importers.surveys.gains import SurveyOptions
from ssp_importers.surveys.readings import LEAST_RSSI_DBM
from ssp_importers.tables.table import POWER_FIELDS, Table, filled

QUANTITIES = ("gain", "path_loss", "rssi")
_PLAUSIBLE = {"gain": (-400, -20), "path_loss": (20, 400), "rssi": (LEAST_RSSI_DBM, -1)}
_VAGUE = {"loss", "pl", "gain"}
"""Headings that may instead mean packet loss, payload length or antenna gain."""
_DOUBTFUL = {*_VAGUE, "lossdb", "gaindb"}
"""These, and headings in dB that may describe a cable or an amplifier."""
_RSSI = re.compile(
    r"(mean|avg|average|median|gateway|gw|rx|lora|packet|pkt|channel)?rssi?(mean|avg|median|value)?(dbm?)?"
)
_OTHER_LEVEL = re.compile(
    r"((mean|avg|average|median|lte|nr|ss|serving)*n?rsrp(mean|avg|median)?|signalrssi|esp)(dbm)?"
)
"""Received powers that are read if there is no RSSI."""
_SENDER = re.compile(
    r"(end)?(node|device|dev|sensor|meter|tracker|mote|sender)(?P<key>id|eui|mac|addr|address|serial|no|nr|number)?"
    r"(name)?"
)
_RECEIVER = re.compile(
    r"(rx|receiving|best|serving)?(gateway|gw|gtw|receiver|receivedby|heardby|rx|basestation|bs|anchor|sink|dst|dest"
    r"|destination|concentrator|collector|router|ap|rxnode)(id|eui|mac|name|addr|address|serial|no|nr|number)*"
)


def _leading_numbers(cells: Iterable[object]) -> list[float | None]:
    found = (re.match(r"'?([-+]?\d+\.?\d*)", re.sub("[−–]", "-", str(cell)).replace(",", ".")) for cell in cells)
    return [float(number[1]) if number else None for number in found]


def _flag(table: Table, field: str, index: int) -> str:
    name = table.header[index]
    return f"--column {field}={name}" if re.fullmatch(r"[A-Za-z]\w*", name) else f"--column gains.{field}={index + 1}"


def choose_quantity(table: Table, options: SurveyOptions) -> str | None:
    """Keep the one column that measures the radio channel, and return its quantity; None if there is none."""
    if "rssi" not in table.columns and not table.named.keys() & QUANTITIES:
        alike = [index for index, name in table.unused().items() if _RSSI.fullmatch(name)]
        alike = alike or [index for index, name in table.unused().items() if _OTHER_LEVEL.fullmatch(name)]
        if len(alike) > 1 and not table.columns.keys() & QUANTITIES:
            flags = " or ".join(_flag(table, "rssi", index) for index in alike)
            raise InputError.at("", f"{table.source} has several columns of RSSI. Give {flags}.")
        if alike:
            table.columns["rssi"] = alike[0]
    present = [field for field in QUANTITIES if field in table.columns]
    wanted = [field for field in present if field in table.named] or [f for f in present if f == options.quantity]
    if wanted:
        return table.keep_one(wanted[0], *(field for field in present if field != wanted[0]))
    heading = {field: plain(table.heading(field)) for field in present}
    values = {field: _leading_numbers(table.cells(field)) for field in present}
    likely = [field for field in present if _plausible(field, heading[field], values[field], len(present) == 1)]
    likely = likely or [field for field in present if heading[field] not in _DOUBTFUL]
    if len(likely) > 1 and heading[likely[0]] in _VAGUE and not _agree(likely, values, options.tx_power_dbm):
        flags = " or ".join(_flag(table, field, table.columns[field]) for field in likely)
        raise InputError.at("", f"{table.source}: more than one column could be the channel's. Give {flags}.")
    for field in present:
        if field not in likely and heading[field] in _DOUBTFUL:
            index = table.columns[field]
            finding = f"column {shown(table.header[index])} is not used, as its values are not a channel's"
            say(f"{table.source}: {finding}. If they are, give {_flag(table, field, index)}.")
    table.drop(*(field for field in present if field not in likely))
    return table.keep_one(*likely)


def _plausible(field: str, heading: str, cells: list[float | None], alone: bool) -> bool:
    values, (least, most) = [value for value in cells if value], _PLAUSIBLE[field]
    if not values:
        return False
    if field == "path_loss" and heading in _VAGUE and alone and max(values) <= 100 and (min(values) < 40 or 0 in cells):
        return False  # Could be packet loss in per cent.
    return least <= median([value for value in values if abs(value) < 400] or values) <= most


def _agree(fields: list[str], values: dict[str, list[float | None]], tx_power_dbm: float | None) -> bool:
    """Whether two columns measure the same channel, and so differ only by the sender's power."""
    first, second = ([v and (-v if field == "path_loss" else v) for v in values[field]] for field in fields[:2])
    both = [(a, b) for a, b in zip(first, second, strict=True) if a and b]
    gaps = [b - a for a, b in both]
    varied = bool(both) and max(both)[0] - min(both)[0] > 3
    return bool(gaps) and max(gaps) - min(gaps) <= 1 and (varied or gaps[0] in (0, tx_power_dbm))


def _share_listed(cells: list[str], ids: IdMatcher) -> float:
    distinct = set(cells)
    return sum(ids.listed(cell) is not None for cell in distinct) / (len(distinct) or 1)


def choose_receiver(table: Table, nodes: IdMatcher) -> None:
    """Choose the receiver column. One that holds node ids is preferred, whatever its heading."""
    if "receiver" in table.named:
        return
    usual = table.columns.pop("receiver", None)
    scores = []
    for index, name in table.unused().items():
        cells, headed = filled(table.column(index)), name in NAMES["receiver"] or bool(_RECEIVER.fullmatch(name))
        # A count or a channel number may look like a numbered node.
        distinctive = cells if headed else [cell for cell in cells if not re.fullmatch(r"[-+\d.,]{1,11}", cell)]
        share = _share_listed(distinctive, nodes)
        if cells and (headed or share):
            scores.append((share > 0, headed, index == usual, share, -index))
    if scores:
        table.columns["receiver"] = -max(scores)[-1]


def choose_sender(table: Table, devices: IdMatcher, nodes: IdMatcher) -> None:
    """Choose the sender column. If the usual one names no listed device and another does, use the other."""
    usual = table.columns.get("sender")
    if "sender" in table.named or (usual is not None and _share_listed(filled(table.column(usual)), devices)):
        return
    for index, name in table.unused().items():
        if name in NAMES["sender"] + NAMES["id"] or is_serial(name):
            cells = filled(table.column(index))
            distinctive = [cell for cell in cells if usual is None or not re.fullmatch(r"\d{1,11}", cell)]
            if _share_listed(distinctive, devices) > 0.5:
                table.columns["sender"] = index
                return
    if usual is None or plain(table.header[usual]) == "id":
        _replace_row_ids(table, nodes)


def _replace_row_ids(table: Table, nodes: IdMatcher) -> None:
    """A bare `id` often numbers the rows or the packets. Prefer a column that is headed as the device's."""
    ids = filled(table.cells("sender"))
    counts_rows = all(name.isdecimal() and len(name) < 12 for name in ids) and len({*ids}) == len(ids)
    receiver = plain(table.heading("receiver")) if "receiver" in table.columns else ""
    scores = []
    for index, name in table.unused().items():
        if (found := _SENDER.fullmatch(name)) and not receiver.startswith(found[2]):
            cells = filled(table.column(index))
            # A label may be shared by devices whose ids differ, but an address is not.
            better = counts_rows or (found["key"] and len({*cells}) < len({*ids}))
            if cells and better and _share_listed(cells, nodes) < 1:
                scores.append((found["key"] == "eui", bool(found["key"]), -index))
    if scores:
        table.columns["sender"] = -max(scores)[-1]
    elif counts_rows and len(ids) > 2 and all(abs(int(a) - int(b)) == 1 for a, b in pairwise(ids)):
        fix = "If it only numbers the rows, give --column sender=NAME"
        say(f'Warning: {table.source}: each value of column "id" is taken as a device. {fix}.')


def columns_of_receivers(table: Table, nodes: Iterable[str], options: SurveyOptions) -> dict[str, str | None]:
    """Add a field for each column that is named after a node, and return each field's node."""
    receivers, nodes = dict[str, str | None](), list(nodes)
    powered = options.tx_power_dbm is not None or {*POWER_FIELDS} & {*table.columns}
    usual = options.quantity or ("rssi" if powered else None)
    marks = [("", usual), ("db", usual), ("dbm", "rssi"), *((word, q) for q in QUANTITIES for word in NAMES[q])]
    headings = {
        heading + unit: (node, quantity, word)
        for node in nodes
        for word, quantity in marks
        for heading in (word + plain(node), plain(node) + word)
        for unit in (("", "db", "dbm") if word else ("",))
    }
    for index, name in enumerate(table.header):
        if plain(name) in headings and index != table.columns.get("sender") and index not in table.hidden:
            node, quantity, word = headings[plain(name)]
            if quantity is None:
                fix = "Give --tx-power-dbm for RSSI, or --quantity path_loss, or --quantity gain"
                raise InputError.at("", f"{table.where(index)}: its unit is not stated. {fix}.")
            doubted = word in _DOUBTFUL and quantity != options.quantity
            if not doubted or _plausible(quantity, word, _leading_numbers(filled(table.column(index))), alone=True):
                field = f"{quantity}:{index + 1}"
                table.columns[field], receivers[field] = index, name if name in nodes else node
    if not receivers:
        message = f"has no RSSI, path loss, gain or node id among its columns ({some(table.header)})."
        raise InputError.at("", f"{table.source} {message} Name one, as in --column rssi=NAME.")
    table.drop("receiver")
    return receivers
