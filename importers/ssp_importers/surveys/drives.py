"""The columns of a drive survey: the position and antenna of each end, and the frequency."""

import re

from ssp_documents.errors import InputError
from ssp_documents.messages import shown
from ssp_documents.units import counted, some
from ssp_importers.cells.headings import NAMES, plain
from ssp_importers.notes import say
from ssp_importers.positions.choosing import PositionHints, choose_pair, position_of
from ssp_importers.sites.antennas import ANTENNA_FIELDS, RECEIVER_ANTENNA_FIELDS, Antennas
from ssp_importers.sites.link_ends import DEVICE_END, NODE_END, headings_of
from ssp_importers.sites.unique_ids import Entry
from ssp_importers.surveys.gains import Antenna, Gains, are_apart, name_of
from ssp_importers.surveys.readings import ReceiverPlaces
from ssp_importers.tables.formats import Row
from ssp_importers.tables.table import Table

_AXES = ("lat", "lon", "x", "y")
DRIVE_FIELDS = (*ANTENNA_FIELDS, *RECEIVER_ANTENNA_FIELDS, *(f"rx_{axis}" for axis in _AXES), "frequency")
_FREQUENCY = re.compile("(carrier|cent(er|re)|channel|tx|rx|rf)?(frequency|freq|f(?=[kmg]?hz))(in)?([kmg]?hz)?")
_HERTZ = {"hz": 1, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_SENDING = "tx|transmitter|sender"
_MOST_SECTORS = 6
_MANY_PLACES = 20
"""An end that has more positions than this, and four times as many as the other, may be the one that moves."""


class DriveColumns:
    """Chooses those columns of one survey, and gives the nodes what its rows say about them."""

    def __init__(self, table: Table, gains: Gains, has_one_receiver_a_row: bool) -> None:
        self._table, self._gains, self._sites = table, gains, gains.sites
        self._first: dict[str, dict[str, int]] = {}
        """For each receiver and field, the row that gave it."""
        self._conflicting: dict[str, None] = {}
        self._places = ReceiverPlaces()
        self._no_frequency: list[InputError] = []
        device_end, node_end = DEVICE_END, NODE_END
        if has_one_receiver_a_row and _receiver_moves(table):
            say(f"{table.source}: the receiver moves, so it is taken as the device, and each sender as a node.")
            device_end, node_end = node_end, device_end
            _exchange_ids(table)
        of_nodes = _position_columns(table, node_end)
        self.names_receiver_positions = bool(of_nodes)
        if has_one_receiver_a_row:
            table.columns = table.columns | {f"rx_{a}": i for a, i in of_nodes.items() if f"rx_{a}" not in table.named}
        of_devices = {} if {"lat", "lon"} <= table.columns.keys() else _position_columns(table, device_end)
        of_devices = {axis: index for axis, index in of_devices.items() if axis not in table.named}
        table.columns |= of_devices
        self._positions = self._receiver_positions() if has_one_receiver_a_row else None
        self.locates_receivers = self._positions is not None
        gains.positions_are_of_senders |= bool(of_devices) or self.locates_receivers
        of_node = headings_of(table, node_end) if has_one_receiver_a_row else {}
        self._receiver_antennas = Antennas(table, of_node, has_devices=False, prefix="rx_")
        # In a logger's output, a bare "height" is the GPS altitude, and a bare "gain" is the channel's.
        clear = {i: name for i, name in table.unused().items() if not re.match("height(m|ft)?$|gain", name)}
        self._device_antennas = Antennas(table, clear | headings_of(table, device_end), has_devices=True)
        found = [index for index, name in table.unused().items() if _FREQUENCY.fullmatch(name)]
        if found:
            table.columns.setdefault("frequency", found[0])

    def _receiver_positions(self) -> Table | None:
        table, sites = self._table, self._sites
        fields = {f"rx_{axis}": axis for axis in _AXES if f"rx_{axis}" in table.columns}
        view = table.view(fields) if fields else None
        geographic = choose_pair(view, sites.geographic, PositionHints(sites.hints.near)) if view else None
        if geographic is not None and sites.geographic in (None, geographic):
            sites.geographic = geographic
            return view
        table.drop(*fields)
        return None

    def antenna(self, row: Row) -> Antenna:
        return tuple(self._device_antennas.of(row).items())

    def name_by_position(self, row: Row) -> str:
        """A name for a receiver that has no id; empty if it has no position either."""
        if not (self._positions and (position := position_of(self._positions, row))):
            return ""
        return f"rx@{name_of(tuple(position.items()), tuple(self._receiver_antennas.of(row).items()))}"

    def note_reception(self, row: Row, receiver: str) -> None:
        """Add the receiver if it is new, with the fields that it lacks. A site list takes precedence."""
        said: Entry = {**self._receiver_antennas.of(row)}
        if self._positions and (position := position_of(self._positions, row)):
            said = {"position": position} | said
        node = self._sites.nodes.setdefault(receiver, {"id": receiver, "role": "router"})
        first = self._first.setdefault(receiver, {})
        for field, value in said.items():
            if field not in node:
                node[field], first[field] = value, row[0]
            elif node[field] == value or (
                field == "position" and not are_apart(tuple(p.items()) for p in (node[field], value))
            ):
                continue
            elif field not in first and not self._gains.adds_nodes:
                self._conflicting[receiver] = None
            else:
                raise self._conflict(row, receiver, field)
        self._places.note(receiver, tuple(said.get("position", {}).items()))
        self._note_frequency(row)

    def _conflict(self, row: Row, receiver: str, field: str) -> InputError:
        stem = {"position": "rx_(lat|x)", "height_m": "rx_height_(m|ft)"}.get(field, f"rx_{field[:-1]}")
        column = next(name for name in self._table.columns if re.match(stem, name))
        earlier = f"row {number}" if (number := self._first[receiver].get(field)) else "an earlier file"
        finding = f"gives {shown(receiver)} another {field} than {earlier} does"
        return self._table.error(row, column, f"{finding}. Correct it, or give the changed receiver an id of its own")

    def _note_frequency(self, row: Row) -> None:
        try:
            if frequency_hz := _frequency_hz(self._table, row):
                self._gains.frequencies_hz[frequency_hz] += 1
        except InputError as error:
            self._no_frequency.append(error)

    def finish(self) -> None:
        self._places.warn()
        if self._conflicting:
            finding = f"has another position or antenna for {some([*self._conflicting])} than the list of nodes"
            say(f"Warning: {self._table.source} {finding}. The list is followed.")
        if self._no_frequency:
            readings = counted(len(self._no_frequency), "reading")
            say(f"Warning: kept {readings} with no frequency. {self._no_frequency[0]}")


def _position_columns(table: Table, end: str) -> dict[str, int]:
    """One end's pair of position columns, by axis."""
    headings = headings_of(table, end)
    for pair in (("lat", "lon"), ("x", "y")):
        found = {
            axis: [i for i, name in headings.items() if re.sub("(ft|feet|km)$", "", name) in NAMES[axis]]
            for axis in pair
        }
        if all(found.values()):
            prefix = "rx_" if end == NODE_END else ""
            return {axis: table.pick(prefix + axis, indices) for axis, indices in found.items()}
    return {}


def _distinct(table: Table, *indices: int) -> int:
    return len({*zip(*map(table.column, indices), strict=True)})


def _receiver_moves(table: Table) -> bool:
    """Whether this is a downlink survey, in which the masts send. A gain is the same in both directions."""
    fixed = [*_position_columns(table, _SENDING).values()]
    moving = [*_position_columns(table, "rx|receiver").values()] or [
        table.columns[a] for a in _AXES if a in table.columns
    ]
    if not (fixed and moving) or table.named.keys() & {*_AXES, *DRIVE_FIELDS[:-1], "sender", "receiver"}:
        return False
    receivers = len({*table.cells("receiver")})
    return _distinct(table, *moving) > max(_MANY_PLACES, 4 * _distinct(table, *fixed), 4 * receivers)


def _exchange_ids(table: Table) -> None:
    """In a downlink survey, the column in which each id has one mast's position names the nodes."""
    fixed = [*_position_columns(table, _SENDING).values()]
    ids = {field: table.columns.pop(field) for field in ("sender", "receiver") if field in table.columns}
    for index in ids.values():
        if _distinct(table, index) == _distinct(table, index, *fixed) <= _MOST_SECTORS * _distinct(table, *fixed):
            table.columns["receiver"] = index
            break
    if ids.get("receiver") not in (None, table.columns.get("receiver")):
        table.columns["sender"] = ids["receiver"]


def _frequency_hz(table: Table, row: Row) -> float | None:
    """The unit comes from the cell or the heading. Failing those, it is the one that gives 100 MHz to 10 GHz."""
    if (found := table.quantity(row, "frequency")) is None:
        return None
    value, headed = found[0], re.search("[kmg]?hz$", plain(table.heading("frequency")))
    if unit := found[1] or (headed[0] if headed else ""):
        fitting = [hertz for hertz in [value * _HERTZ.get(unit, 0)] if 1e6 <= hertz <= 1e11]
    else:
        fitting = [value * factor for factor in (1, 1e3, 1e6) if 1e8 <= value * factor <= 1e10]
    if not fitting:
        raise table.error(row, "frequency", "is not a radio frequency. Write it with its unit, as in 868.1 MHz")
    return round(fitting[0], 3)
