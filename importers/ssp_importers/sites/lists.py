"""Lists of nodes, of devices and of candidate sites."""

import io
from collections.abc import Mapping
from contextlib import redirect_stderr, suppress
from dataclasses import dataclass, field
from pathlib import Path

from ssp_documents.errors import InputError
from ssp_documents.units import some
from ssp_importers.cells.headings import by_word, plain
from ssp_importers.positions.choosing import POSITION_FIELDS, PositionHints, choose_pair, note_other_sites, position_of
from ssp_importers.positions.degrees_or_metres import OtherSites
from ssp_importers.sites.antennas import ANTENNA_FIELDS, Antennas
from ssp_importers.sites.batteries import choose_battery
from ssp_importers.sites.costs import COSTS, choose_costs, costs_of
from ssp_importers.sites.empty_cells import warn_of_empty_cells
from ssp_importers.sites.fields import FIELDS, OwnFields
from ssp_importers.sites.id_column import choose_any_unique, choose_id
from ssp_importers.sites.link_ends import DEVICE_END, NODE_END, headings_of
from ssp_importers.sites.presets import Presets
from ssp_importers.sites.unique_ids import Entry, UniqueIds
from ssp_importers.tables.formats import Row
from ssp_importers.tables.table import ReadOptions, Table

_ROLES = by_word(
    {
        "base_station": "basestation base bs enb enodeb gnb sink",
        "router": "router relay crrouter cr meshrouter repeater",
        "device": "device sensor enddevice ue meter user",
        "candidate": "candidate",
    }
)


@dataclass
class Sites:
    """Entries by id, in the files' order."""

    nodes: dict[str, Entry] = field(default_factory=dict)
    devices: dict[str, Entry] = field(default_factory=dict)
    geographic: bool | None = None
    candidates: dict[str, Entry] = field(default_factory=dict)
    """Where a router could be built, with its `cost` if the list has one."""
    unplaced: list[tuple[str, str, str]] = field(default_factory=list)
    """The id, role and row of each node that was left out for lack of a position."""
    hints: PositionHints = field(default_factory=PositionHints)
    own: OwnFields = FIELDS["slotted"]
    presets: Presets = field(default_factory=Presets)
    _columns: dict[str, set[str]] = field(default_factory=lambda: {"node": set(), "device": set(), "candidate": set()})
    """For each kind of site, the fields that its lists have columns for."""

    def read(
        self, path: Path, file: str, read_options: ReadOptions, surveyed: bool, roles_are_given: bool = False
    ) -> None:
        """Read one list. `file` is nodes, devices or candidates. If `surveyed`, an entry needs no position.

        A list of nodes may also hold rows of the other two.
        """
        role_fields = ("role", "kind") if file == "nodes" else ()
        own = (*COSTS, *self.own.of_devices, *self.own.node_amounts, *ANTENNA_FIELDS)
        table = Table(path, file, ("id", *POSITION_FIELDS, *role_fields, *own), read_options)
        self.presets.claim_columns(table)
        antennas = self._choose_columns(table, file, surveyed)
        unique_ids = UniqueIds(table)
        for row in table:
            try:
                role = _role(table, row, roles_are_given) if file == "nodes" else file.removesuffix("s")
                self._add(table, row, role, surveyed, antennas, unique_ids)
            except InputError as error:
                table.tally.reject(error)
        unique_ids.summarise(surveyed)

    def warn_of_missing_values(self) -> None:
        """Call this once all the lists are read, since one may lack a column that another has."""
        for noun, entries in (("node", self.nodes), ("candidate", self.candidates), ("device", self.devices)):
            filled = [self.presets.filled(noun, entry) for entry in entries.values()]
            warn_of_empty_cells(noun, filled, self._columns[noun] - self.own.filled_later)

    def _add(
        self, table: Table, row: Row, role: str, surveyed: bool, antennas: Antennas, unique_ids: UniqueIds
    ) -> None:
        name, position = unique_ids.written_id(row), position_of(table, row)
        entries = {"device": self.devices, "candidate": self.candidates}.get(role, self.nodes)
        if not (position or (surveyed and name)):
            lack = "it has no id and no position" if surveyed else "it has no position"
            table.tally.skip(row[0], f"{shape} are not single points" if (shape := table.shape(row)) else lack)
            if entries is self.nodes:
                self.unplaced.append((name, role, f"row {row[0]}"))
            return
        if role == "device":
            own = self.own.of_device(table, row)
        else:
            own = (costs_of(table, row) if role == "candidate" else {"role": role}) | self.own.of_node(table, row)
        own |= {key: value for key, value in antennas.of(row).items() if role == "device" or key != "extra_loss_db"}
        own = self.presets.of_row(table, row, role) | own
        entry = {"id": name, **own} | ({"position": position} if position else {})
        unique_ids.add(row, entry, entries, built=self.nodes if role == "candidate" else {})
        self._columns[role if role in self._columns else "node"].update(table.columns)
        if position and "lat" in position:
            self.hints.near = self.hints.near or (position["lon"], position["lat"])

    def _choose_columns(self, table: Table, file: str, surveyed: bool) -> Antennas:
        geographic = choose_pair(table, self.geographic, self.hints)
        if geographic is None and not surveyed:
            table.refuse_other_shapes()
            finding = f"{table.source} has no position among its columns ({some(table.header)})"
            raise InputError.at("", f"{finding}. Name them: --column lat=NAME --column lon=NAME, or x and y.")
        if None not in (geographic, self.geographic) and geographic != self.geographic:
            kinds = ("x and y", "latitude and longitude")
            finding = f"{table.source} has {kinds[bool(geographic)]}, but the nodes have {kinds[not geographic]}"
            raise InputError.at("", f"{finding}. Use one kind, or give --crs.")
        self.geographic = self.geographic if geographic is None else geographic
        choose_id(table)
        if surveyed and "id" not in table.columns:
            raise InputError.at("", f"{table.source} has no id among {some(table.header)}. Give --column id=NAME.")
        # A column called "type" as often holds a model number.
        if table.keep_one("role", "kind") == "kind" and any(plain(c) not in _ROLES for c in table.cells("kind") if c):
            table.drop("kind")
        roles = {file.removesuffix("s"), *(_ROLES.get(plain(c)) for c in table.cells("role") + table.cells("kind"))}
        if "device" not in roles:
            table.drop(*self.own.of_devices)
        if file == "devices":
            table.drop(*self.own.node_amounts)
        if "candidate" in roles:
            choose_costs(table)
        else:
            table.drop(*COSTS)
        self.own.choose(table, surveyed)
        if "device" in roles:
            choose_battery(table)
        # Planning tools call a mast the transmitter, so a list of nodes may say tx too.
        own = headings_of(table, f"{DEVICE_END}|node" if file == "devices" else f"{NODE_END}|node|tx")
        antennas = Antennas(table, table.unused() | own, has_devices="device" in roles)
        if "id" not in table.columns:
            choose_any_unique(table)
        return antennas


def inspect_lists(paths: Mapping[str, Path], read_options: ReadOptions) -> OtherSites:
    """Look at the positions in lists that are yet to be read. Their notes and errors wait for that reading."""
    others = OtherSites()
    for file, path in paths.items():
        with suppress(InputError), redirect_stderr(io.StringIO()):
            note_other_sites(Table(path, file, POSITION_FIELDS, read_options), others)
    return others


def _role(table: Table, row: Row, roles_are_given: bool) -> str:
    column = "role" if "role" in table.columns else "kind"
    word = plain(table.text(row, column))
    if word and word not in _ROLES and not roles_are_given:
        raise table.error(
            row, column, "is not a known role. Write base_station or router, or give --base-station", True
        )
    return _ROLES.get(word, "router")
