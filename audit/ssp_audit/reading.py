"""Reading files into a log. Two processes share a large file: one takes its odd events, and one its even ones."""

import math
import zlib
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from ssp_audit.cores import on_two_cores
from ssp_audit.log import PROGRESS_EVERY, UNKNOWN, Log, Say, Site, receptions_of
from ssp_documents.lorawan import Region
from ssp_importers.cells.ids import canonical_id
from ssp_importers.files.streams import rereadable
from ssp_importers.surveys.uplinks import reporting
from ssp_importers.surveys.uplinks.events import EVERY_EVENT
from ssp_importers.surveys.uplinks.logs import read_uplinks, say_what_was_read
from ssp_importers.surveys.uplinks.servers import Receiver, Uplink
from ssp_importers.tally import Tally
from ssp_solver.arrays import Floats, Ints

LARGE_FILE_BYTES = 10_000_000
_EVENTS_A_FILE = 2**36
"""An uplink's place in the log is its event's number, plus this many for each file before its own."""


@dataclass
class _Sites:
    """The devices or the gateways of a share, numbered as they were met."""

    by_id: dict[str, Site] = field(default_factory=dict)
    first_places: list[int] = field(default_factory=list)

    def meet(self, place: int, key: str, names: Sequence[str]) -> Site:
        if key not in self.by_id:
            self.by_id[key] = Site(key, len(self.by_id), next((one for one in names if canonical_id(one) != key), None))
            self.first_places.append(place)
        return self.by_id[key]


@dataclass
class _Share:
    """What one process has read of one file."""

    tally: Tally
    servers: Counter[str] = field(default_factory=Counter)
    devices: _Sites = field(default_factory=_Sites)
    gateways: _Sites = field(default_factory=_Sites)
    met: set[tuple[Receiver, bool]] = field(default_factory=set)
    uplinks: "array[float]" = field(default_factory=lambda: array("d"))
    receptions: "array[float]" = field(default_factory=lambda: array("d"))

    def add(self, place: int, uplink: Uplink, region: Region) -> None:
        at_s, received = reporting.time_s(uplink), reporting.received(uplink)
        device = self.devices.meet(place, reporting.device_id(uplink), uplink.device)
        if (at_s or 0) >= device.adr_at_s:
            device.adr, device.adr_at_s, device.place = uplink.adaptive, at_s or 0, uplink.place or device.place
        for receiver, _, position in uplink.receptions:
            if (receiver, bool(position)) not in self.met and receiver.names:
                self.met.add((receiver, bool(position)))
                gateway = self.gateways.meet(place, reporting.gateway_id(receiver), receiver.names)
                gateway.place = gateway.place or position
        for name, (snr_db, rssi_dbm) in received.items():
            self.receptions.fromlist([self.gateways.by_id[name].number, snr_db, rssi_dbm or 0])
        counter, rate, size = reporting.counter(uplink), reporting.data_rate(uplink, region), uplink.payload_bytes
        self.uplinks.fromlist(
            [
                at_s or math.nan,
                device.number,
                zlib.crc32(uplink.session.encode()) if uplink.session else UNKNOWN,
                UNKNOWN if counter is None else counter,
                UNKNOWN if rate is None else rate,
                UNKNOWN if size is None else size,
                len(received),
                place,
            ]
        )


def _read_share(path: Path, start: int, region: Region, numbers: range, say: Say | None = None) -> _Share:
    share = _Share(Tally(str(path), "event"))
    for count, (number, uplink) in enumerate(read_uplinks(path, share.tally, share.servers, numbers), 1):
        share.add(start + number, uplink, region)
        if say and count % PROGRESS_EVERY == 0:
            say(f"read {number:,} events of {path.name}")
    return share


def _shares(paths: Sequence[Path], region: Region, say: Say) -> Iterator[_Share]:
    for before, given in enumerate(paths):
        with rereadable(given) as path:
            read = partial(_read_share, path, before * _EVENTS_A_FILE, region)
            if path.is_file() and path.stat().st_size >= LARGE_FILE_BYTES:
                ours, theirs = on_two_cores(partial(read, EVERY_EVENT[::2], say), partial(read, EVERY_EVENT[1::2]))
                ours.tally.add(theirs.tally)
                ours.servers += theirs.servers
                yield theirs
            else:
                ours = read(EVERY_EVENT, say)
            say_what_was_read(path, ours.tally, ours.servers)
            ours.tally.summarise()
            yield ours


def _merged(parts: list[_Sites]) -> tuple[list[Site], list[Ints]]:
    """All the sites in the order of the log, and their new numbers by each part's own."""
    met = (pair for part in parts for pair in zip(part.first_places, part.by_id.values(), strict=True))
    sites: dict[str, Site] = {}
    for _, site in sorted(met, key=lambda pair: pair[0]):
        known = sites.setdefault(site.id, replace(site, number=len(sites)))
        if site.adr_at_s >= max(known.adr_at_s, 0):
            known.adr, known.adr_at_s, known.place = site.adr, site.adr_at_s, site.place or known.place
        known.place = known.place or site.place
    return [*sites.values()], [np.array([sites[key].number for key in one.by_id], dtype=np.int64) for one in parts]


def _columns(tables: "list[array[float]]", width: int, column: int, numbers: list[Ints]) -> list[Floats]:
    """The columns of all the tables, with the sites in one `column` given their new `numbers`."""
    parts = [np.frombuffer(table).reshape(-1, width).T for table in tables]
    for part, new in zip(parts, numbers, strict=True):
        part[column] = new[part[column].astype(np.int64)]
    return [np.concatenate([part[k] for part in parts]) for k in range(width)]


def read_log(paths: Sequence[Path], region: Region, say: Say) -> Log:
    shares = [*_shares(paths, region, say)]
    devices, of_devices = _merged([one.devices for one in shares])
    gateways, of_gateways = _merged([one.gateways for one in shares])
    at_s, *whole, counts, place = _columns([one.uplinks for one in shares], 8, 1, of_devices)
    gateway, snr_db, rssi_dbm = _columns([one.receptions for one in shares], 3, 0, of_gateways)
    del shares
    order = np.argsort(place, kind="stable")
    heard, counts_in_order = receptions_of(np.append(0, np.cumsum(counts, dtype=np.int64)), order)
    device, session, counter, data_rate, payload_bytes = (one[order].astype(np.int64) for one in whole)
    first = np.append(0, np.cumsum(counts_in_order))
    of_uplinks = at_s[order], device, session, counter, data_rate, payload_bytes, first
    return Log(devices, gateways, *of_uplinks, gateway[heard].astype(np.int64), snr_db[heard], rssi_dbm[heard])
