"""Signal surveys: a row for each reception, a column for each receiver, or a file for each receiver."""

import re
from pathlib import Path

from ssp_documents.errors import InputError
from ssp_documents.messages import shown
from ssp_documents.units import some
from ssp_importers.cells.headings import plain
from ssp_importers.cells.ids import IdMatcher
from ssp_importers.notes import say
from ssp_importers.positions.choosing import POSITION_FIELDS, PositionHints, choose_pair, position_of
from ssp_importers.surveys import columns
from ssp_importers.surveys.drives import DRIVE_FIELDS, DriveColumns
from ssp_importers.surveys.gains import Gains, Place, name_of
from ssp_importers.surveys.readings import Reading, Readings
from ssp_importers.surveys.signals import SignalColumns
from ssp_importers.tables.formats import Row
from ssp_importers.tables.table import POWER_FIELDS, ReadOptions, Table, filled

_FIELDS = ("sender", "receiver", *columns.QUANTITIES, *POSITION_FIELDS, *POWER_FIELDS, *DRIVE_FIELDS)
HOW_TO_GIVE_NODES = "Give --nodes FILE, or as --gains an uplink log or a survey with the columns rx_lat and rx_lon"


class _UnknownPowerError(InputError):
    """The transmit power is unknown. This affects all rows, so it always stops the import."""


class Survey:
    """One file. `node` is the receiver that the user gave for it, if any."""

    def __init__(self, path: Path, node: str, gains: Gains, read_options: ReadOptions) -> None:
        self._gains, nodes = gains, gains.sites.nodes
        self._nodes, self._senders = IdMatcher(nodes), IdMatcher(nodes, loose_numbers=False)
        # Node ids help to find the header only if there is a column for each receiver. Otherwise data rows hold them.
        self._table = table = Table(path, "gains", _FIELDS, read_options)
        if quantity := columns.choose_quantity(table, gains.options):
            columns.choose_receiver(table, self._nodes)
        else:
            self._table = table = Table(path, "gains", _FIELDS, read_options, list(nodes))
            table.drop(*columns.QUANTITIES)
        self._drive = DriveColumns(table, gains, has_one_receiver_a_row=bool(quantity))
        self._adds_nodes = gains.adds_nodes and self._drive.locates_receivers
        if not (nodes or self._adds_nodes or (not quantity and self._drive.names_receiver_positions)):
            finding = f"{path} is not an uplink log and has no positions of receivers, so there are no nodes"
            raise InputError.at("nodes", f"{finding}. {HOW_TO_GIVE_NODES}.")
        if node and not (self._adds_nodes or self._nodes.listed(node)):
            finding = f"--gains {node}={path}: there is no node {shown(node)}"
            raise InputError.at("", f"{finding}. The nodes are {some([*nodes])}.")
        if quantity:
            self._receivers = {quantity: self._sole_receiver(self._nodes.listed(node) or node, path)}
        else:
            self._receivers = columns.columns_of_receivers(table, nodes, gains.options)
        columns.choose_sender(table, gains.devices, self._nodes)
        self._signals, self._readings = SignalColumns(table, self._receivers), Readings(table.source, table.tally)
        self._choose_position()
        table.keep_one(*POWER_FIELDS[::-1])
        if gains.options.tx_power_dbm is not None or not any(field.startswith("rssi") for field in self._receivers):
            table.drop(*POWER_FIELDS)
        self._nodes_may_send = not self._numbers_devices_separately()

    def _sole_receiver(self, node: str, path: Path) -> str | None:
        """The file's only receiver, or None if a column names the receiver in each row."""
        table, nodes = self._table, self._gains.sites.nodes
        if self._adds_nodes:
            return None if "receiver" in table.columns else node or None
        edge = r"(?<![^\W_]){}(?![^\W_])"
        named = [node] if node else [n for n in nodes if re.search(edge.format(re.escape(n)), path.stem, re.IGNORECASE)]
        if "receiver" in table.columns:
            written = set(filled(table.cells("receiver")))
            listed = {self._nodes.listed(name) for name in written} - {None}
            if node and (len(written) > 1 or listed - {node}):
                heading = shown(table.heading("receiver"))
                say(f"Warning: {table.source}: column {heading} names other receivers than {node}, and is followed.")
            if len(written) > 1 or listed or len(named) != 1:
                return None
            table.drop("receiver")
        if len(found := named or list(nodes)) != 1:
            fix = f"Give --gains NODE={path}, or --column receiver=NAME"
            raise InputError.at("", f"{table.source} does not say which node received it. {fix}.")
        say(f"{table.source}: taken as received by {found[0]}.")
        return found[0]

    def _choose_position(self) -> None:
        """Choose the devices' position columns. They are needed only if no other column names the devices."""
        table, geographic = self._table, self._gains.sites.geographic
        try:
            own = choose_pair(table, geographic, PositionHints(self._gains.sites.hints.near))
        except InputError as error:
            if "sender" not in table.columns:
                raise
            say(f"Warning: the positions are not used. {error}")
            table.drop(*POSITION_FIELDS)
            own = None
        self._keep_position = geographic in (None, own)
        if own is not None and not self._keep_position:
            fix = "Use one kind of position, or give --crs"
            say(f"Warning: {table.source}: the positions are not of the nodes' kind, so devices get none. {fix}.")
        if "sender" in table.columns:
            return
        if own is None:
            fix = "Give --column sender=NAME"
            raise InputError.at("", f"{table.source} has no device among {some(table.header)}. {fix}.")
        say(f"{table.source}: no column of devices, so each position counts as one.")

    def _numbers_devices_separately(self) -> bool:
        """Whether devices and nodes are numbered separately, so that device 1 is not node 1.

        They are if the sender column is headed as a device, and 1 is heard by 1 or some numbers are not listed.
        """
        table = self._table
        if "sender" not in table.columns or not re.match("dev|sensor", plain(table.heading("sender"))):
            return False
        senders = [str(cell) for cell in table.cells("sender")]
        unlisted = {name for name in senders if name.isdecimal() and not self._senders.listed(name)}
        heard_by_itself = any(a == str(b) != "" for a, b in zip(senders, table.cells("receiver"), strict=True))
        numbered = all(name.isdecimal() for name in senders if self._senders.listed(name))
        return numbered and (heard_by_itself or any(not self._gains.devices.listed(name) for name in unlisted))

    def read(self) -> None:
        for row in self._table:
            try:
                self._read_row(row)
            except _UnknownPowerError:
                raise
            except InputError as error:
                self._table.tally.reject(error)
        self._readings.summarise()
        self._drive.finish()

    def _place(self, row: Row) -> Place:
        try:
            return tuple((position_of(self._table, row) or {}).items())
        except InputError:
            if "sender" in self._table.columns:
                return ()
            raise

    def _read_row(self, row: Row) -> None:
        table, gains, place = self._table, self._gains, self._place(row)
        by_place = "sender" not in table.columns
        antenna = self._drive.antenna(row)
        written = (name_of(place, antenna) if place else "") if by_place else table.text(row, "sender")
        readings = {field: value for field in self._receivers if (value := table.number(row, field)) is not None}
        if not (written and readings):
            lack = "has no position" if by_place else "names no device"
            table.tally.skip(row[0], "it has no reading" if written else f"it {lack}")
            return
        if reason := self._signals.relayed(row):
            table.tally.skip(row[0], reason)
            return
        node = self._senders.listed(written) if self._nodes_may_send and not gains.devices.listed(written) else None
        sender, heard, reasons = node or gains.devices.resolve(written), [], []
        for field, value in readings.items():
            reading = self._signals.reading(row, field, value)
            name = self._receivers[field] or table.text(row, "receiver")
            if self._adds_nodes and "receiver" not in table.columns:
                name = name or self._drive.name_by_position(row)
            receiver = self._nodes.resolve(name) if self._adds_nodes and name else self._nodes.listed(name)
            if receiver is None:
                reasons.append(self._readings.unknown(name) if name else "it names no receiver")
            elif reading.is_placeholder:
                reasons.append(Readings.PLACEHOLDER)
            elif receiver == node:
                reasons.append("its sender is its receiver")
            else:
                heard.append((receiver, self._gain_db(row, field, reading, sender)))
                self._drive.note_reception(row, receiver)
        self._readings.count_row(row[0], len(heard), reasons)
        if by_place and self._keep_position:
            gains.found[sender]["position"] = dict(place)
        for receiver, gain_db in heard:
            if node:
                gains.add_link(node, receiver, gain_db)
            else:
                gains.add(sender, receiver, gain_db, () if by_place else place, antenna)

    def _gain_db(self, row: Row, field: str, reading: Reading, sender: str) -> float:
        table, quantity = self._table, reading.quantity
        if quantity == "rssi" and (reading.value or 0) > 0:
            raise table.error(row, field, "is above 0 dBm, which no receiver reads. Check its sign")
        gain_db = self._readings.gain_db(reading, self._sent_dbm(row, field, sender) if quantity == "rssi" else 0)
        if not -400 <= gain_db <= 0:
            raise table.error(row, field, f"makes a gain of {gain_db:g} dB. Check its sign, and that it is {quantity}")
        return gain_db

    def _sent_dbm(self, row: Row, field: str, sender: str) -> float:
        own_w = self._table.power_w(row)
        if field in self._signals.rsrp_fields:
            # The list of devices gives their own power, which says nothing of the cell's.
            sent_dbm = self._gains.sent_dbm("", own_w)
            lack = "is an RSRP, and the cell's power for one reference symbol is not known"
        else:
            sent_dbm, lack = self._gains.sent_dbm(sender, own_w), "is an RSSI, and the sender's power is not known"
        if sent_dbm is None:
            raise _UnknownPowerError(self._table.error(row, field, f"{lack}. Give --tx-power-dbm").mistakes)
        return sent_dbm
