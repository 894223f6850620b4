"""The uplinks of some files as columns, which take under 100 bytes for each and can be put in time order."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ssp_documents.units import counted, some
from ssp_importers import notes
from ssp_importers.cells.headings import Overrides
from ssp_importers.cells.ids import IdMatcher
from ssp_importers.files.streams import rereadable
from ssp_importers.sites.fields import FIELDS
from ssp_importers.sites.lists import Sites
from ssp_importers.surveys.gains import Place
from ssp_importers.tables.table import ReadOptions
from ssp_solver.arrays import Floats, Ints

UNKNOWN = -1
_FROM_A_LIST: tuple[str, ...] = ("position", "battery_j", "height_m", "antenna_dbi", "extra_loss_db")
_FROM_A_LIST += ("feeder_loss_db", "azimuth_deg", "beamwidth_deg")
PROGRESS_EVERY = 10_000
Say = Callable[[str], None]
Received = dict[str, tuple[float, float | None]]


@dataclass(slots=True)
class Site:
    """A device or a gateway."""

    id: str
    number: int
    name: str | None
    place: Place = ()
    adr: bool | None = None
    adr_at_s: float = -math.inf
    listed: dict[str, Any] = field(default_factory=dict)
    """Fields of a state, from the user's list."""


@dataclass(frozen=True)
class Log:
    """The arrays have a row for each uplink, as it was read. A whole number that is not given is `UNKNOWN`."""

    devices: list[Site]
    gateways: list[Site]
    at_s: Floats
    """NaN if it is not given."""
    device: Ints
    session: Ints
    counter: Ints
    data_rate: Ints
    payload_bytes: Ints
    first: Ints
    """Uplink k has the receptions from `first[k]` up to `first[k + 1]`. The three below have a row for each."""
    gateway: Ints
    snr_db: Floats
    rssi_dbm: Floats
    """0 if it is not given."""

    def received(self, rows: Ints) -> Iterator[Received]:
        (found, counts), start = receptions_of(self.first, rows), 0
        names = [self.gateways[k].id for k in self.gateway[found].tolist()]
        signals = zip(self.snr_db[found].tolist(), [dbm or None for dbm in self.rssi_dbm[found].tolist()], strict=True)
        receptions = list(zip(names, signals, strict=True))
        for end in np.cumsum(counts).tolist():
            yield dict(receptions[start:end])
            start = end


def receptions_of(first: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """The receptions of these uplinks, and how many each has. `first` is as in a `Log`."""
    counts = first[rows + 1] - first[rows]
    return np.repeat(first[rows] - np.cumsum(counts) + counts, counts) + np.arange(counts.sum()), counts


def add_listed(log: Log, path: Path) -> None:
    """Give the devices what a site list says of them, by their EUIs or their names."""
    sites = Sites(own=FIELDS["lorawan"], geographic=any(one.place for one in log.gateways) or None)
    with rereadable(path) as file:
        sites.read(file, "devices", ReadOptions(Overrides(())), surveyed=True)
    ids, unheard = IdMatcher(sites.devices), dict(sites.devices)
    for device in log.devices:
        if name := ids.listed(device.id, device.name or device.id):
            device.listed = {key: value for key, value in sites.devices[name].items() if key in _FROM_A_LIST}
            unheard.pop(name, None)
    if unheard:
        notes.say(f"Warning: {path} lists {counted(len(unheard), 'meter')} that the log lacks: {some([*unheard])}.")
