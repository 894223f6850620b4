"""Signal surveys: a row for each reception, a column for each receiver, or a file for each receiver."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from ssp_cli.importing.columns import NAMES, plain
from ssp_cli.importing.formats import Row
from ssp_cli.importing.notes import say
from ssp_cli.importing.places import POSITION_FIELDS, choose_pair, position_of
from ssp_cli.importing.sites import Entry, Sites
from ssp_cli.importing.table import POWER_FIELDS, Reading, Table
from ssp_solver import InputError
from ssp_solver.documents.messages import shown
from ssp_solver.units import counted, some

_QUANTITIES = ("gain", "path_loss", "rssi")


@dataclass(frozen=True)
class SurveyOptions:
    tx_power_dbm: float | None
    quantity: str | None
    """What the cells hold, where the columns are only named after receivers."""
    percentile: float


class Survey:
    def __init__(self, sites: Sites, options: SurveyOptions, reading: Reading) -> None:
        self._sites, self._options, self._reading = sites, options, reading
        self._gains_db: dict[tuple[str, str], list[float]] = defaultdict(list)
        self._positions: dict[str, dict[str, float]] = {}

    def read(self, given: str) -> None:
        """`given` is a file, or NODE=FILE for one receiver's own."""
        node, _, file = ("", "", given) if Path(given).exists() or "=" not in given else given.partition("=")
        fields = ("sender", "receiver", *_QUANTITIES, *POSITION_FIELDS, *POWER_FIELDS)
        table = Table(Path(file), "gains", fields, self._reading, list(self._sites.nodes))
        receivers = self._receivers(table, node, Path(file))
        geographic = choose_pair(table, self._sites.geographic)
        if "sender" in table.columns:
            table.drop(*POSITION_FIELDS)
        elif geographic is None:
            raise InputError.at(
                "", f"{table.source} has no device among {some(table.header)}. Give --column sender=NAME."
            )
        else:
            say(f"{table.source}: no column of devices, so each position counts as one.")
        table.keep_one(*POWER_FIELDS[::-1])
        if self._options.tx_power_dbm is not None or not any(field.startswith("rssi") for field in receivers):
            table.drop(*POWER_FIELDS)
        for row in table:
            self._read_row(table, row, receivers, keep_position=self._sites.geographic in (None, geographic))

    def _receivers(self, table: Table, node: str, path: Path) -> dict[str, str | None]:
        """The fields that hold readings, each with its receiver; None where a column names that row by row."""
        nodes, quantity = self._sites.nodes, table.keep_one(*_QUANTITIES)
        if node and node not in nodes:
            raise InputError.at(
                "", f"--gains {node}={path}: there is no node {shown(node)}. The nodes are {some([*nodes])}."
            )
        if quantity is None:
            return self._columns_of_receivers(table)
        if "receiver" in table.columns and not node:
            return {quantity: None}
        table.drop("receiver")
        named = [
            name for name in nodes if re.search(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", path.stem, re.IGNORECASE)
        ]
        found = [node] if node else named or list(nodes)
        if len(found) != 1:
            mend = f"Give --gains NODE={path}, or --column receiver=NAME"
            raise InputError.at("", f"{table.source} does not say which node received it. {mend}.")
        say(f"{table.source}: taken as received by {found[0]}.")
        return {quantity: found[0]}

    def _columns_of_receivers(self, table: Table) -> dict[str, str | None]:
        options, receivers = self._options, dict[str, str | None]()
        usual = options.quantity or (
            "rssi" if options.tx_power_dbm is not None or {*POWER_FIELDS} & {*table.columns} else None
        )
        marks = [("", usual), ("db", usual), ("dbm", "rssi"), *((word, q) for q in _QUANTITIES for word in NAMES[q])]
        headings = {
            heading + unit: (node, quantity)
            for node in self._sites.nodes
            for word, quantity in marks
            for heading in (word + plain(node), plain(node) + word)
            for unit in (("", "db", "dbm") if word else ("",))
        }
        for place, name in enumerate(table.header):
            if plain(name) in headings and place != table.columns.get("sender"):
                node, quantity = headings[plain(name)]
                if quantity is None:
                    mend = "Give --tx-power-dbm for RSSI, or --quantity path_loss, or --quantity gain"
                    raise InputError.at("", f"{table.source}, column {shown(name)}: its unit is not stated. {mend}.")
                field = f"{quantity}:{place + 1}"
                table.columns[field], receivers[field] = place, name if name in self._sites.nodes else node
        if not receivers:
            message = f"has no RSSI, path loss, gain or node id among its columns ({some(table.header)})."
            raise InputError.at("", f"{table.source} {message} Name one, as in --column rssi=NAME.")
        table.drop("receiver")
        return receivers

    def _read_row(self, table: Table, row: Row, receivers: dict[str, str | None], keep_position: bool) -> None:
        position = position_of(table, row)
        sender = ",".join(map(repr, position.values())) if position else table.text(row, "sender")
        readings = {field: value for field in receivers if (value := table.number(row, field)) is not None}
        if not (sender and readings):
            table.left_out.add(row[0], "it has no reading" if sender else "it names no device")
            return
        if position and keep_position:
            self._positions[sender] = position
        for field, value in readings.items():
            receiver = receivers[field] or table.text(row, "receiver")
            if receiver not in self._sites.nodes:
                table.left_out.add(row[0], f"its receiver {shown(receiver)} is not among the nodes")
                continue
            quantity = field.partition(":")[0]
            gain_db = (
                value - self._sent_dbm(table, row, field, sender)
                if quantity == "rssi"
                else -value
                if quantity == "path_loss"
                else value
            )
            if not -400 <= gain_db <= 0:
                raise table.error(
                    row, field, f"makes a gain of {gain_db:g} dB. Check its sign, and that it is {quantity}"
                )
            self._gains_db[sender, receiver].append(round(gain_db, 6))

    def _sent_dbm(self, table: Table, row: Row, field: str, sender: str) -> float:
        """Failing all else, the device's greatest power, which gives the lowest gain."""
        if self._options.tx_power_dbm is not None:
            return self._options.tx_power_dbm
        if power_w := table.power_w(row) or self._sites.devices.get(sender, {}).get("max_power_w"):
            return 10 * math.log10(power_w) + 30
        raise table.error(row, field, "is an RSSI, and the sender's power is not known. Give --tx-power-dbm")

    def apply(self) -> list[Entry]:
        """Give devices their gains, adding those that are new. Returns the links measured between nodes."""
        sites, percentile, links, added = self._sites, self._options.percentile, [], []
        for (sender, receiver), gains_db in self._gains_db.items():
            gain_db = sorted(gains_db)[int(percentile / 100 * (len(gains_db) - 1))]
            if sender in sites.nodes and sender not in sites.devices:
                links += [{"from": sender, "to": receiver, "gain_db": gain_db}] * (sender != receiver)
                continue
            if sender not in sites.devices:
                added.append(sender)
                sites.devices[sender] = {"id": sender} | (
                    {"position": self._positions[sender]} if sender in self._positions else {}
                )
            sites.devices[sender].setdefault("gains_db", {})[receiver] = gain_db
        readings = counted(sum(map(len, self._gains_db.values())), "reading")
        pairs = counted(len(self._gains_db), "pair")
        say(f"Survey: {readings} of {pairs}; each pair gets percentile {percentile:g} of its gains, rounded down.")
        if added:
            say(f"Survey: added {counted(len(added), 'device')} that no list had: {some(added)}.")
        if links:
            say(f"Survey: {counted(len(links), 'pair')} of nodes became measured mesh links.")
        return links
