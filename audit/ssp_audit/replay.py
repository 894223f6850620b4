"""Playing a log to the same learning that the live service has, and noting what each uplink showed."""

import math
from dataclasses import dataclass, field

import numpy as np

from ssp_audit.log import PROGRESS_EVERY, UNKNOWN, Log, Say
from ssp_audit.sequence import Sequence
from ssp_learning.gateways import Gateway, Gateways
from ssp_learning.menu import Sender
from ssp_learning.meter import Heard, Meter
from ssp_solver.arrays import Bools, Ints


@dataclass
class Watched(Gateway):
    """A gateway that remembers all its outages."""

    outages: list[tuple[float, float]] = field(default_factory=list)

    def hear(self, at_s: float) -> None:
        before = self.outage
        Gateway.hear(self, at_s)
        if self.outage is not before:
            self.outages.append(self.outage)

    def outages_until(self, end_s: float) -> list[tuple[float, float]]:
        return self.outages + ([] if self.out_since(end_s) is None else [(self.heard_at, math.inf)])


@dataclass(frozen=True)
class Replay:
    meters: list[Meter]
    gateways: Gateways
    watched: list[Watched]
    server: Watched
    """It hears every uplink."""
    is_new: Bools
    """Like the arrays below, by row of the log. False for a repeat."""
    lost: Ints
    """Just before this uplink. −1 for one that fills an earlier gap."""
    excused: Ints
    """Of those: lost in an outage or a long run, and so not held against the link."""
    main: Ints
    """The gateway that had heard the device most until this uplink."""


def replay(log: Log, sequences: list[Sequence], sender: Sender, say: Say) -> Replay:
    watched, number = [Watched() for _ in log.gateways], {one.id: one.number for one in log.gateways}
    gateways = Gateways(lambda name: (watched[number[name]] if name else Watched(), Gateways.USUAL_NOISE_DBM, True))
    meters, server = [Meter() for _ in log.devices], Watched()
    rows, at_s, counter, session = (np.concatenate([one[k] for one in sequences]) for k in range(4))
    factors = {rate: sender.region.spreading_factor(max(rate, 0)) for rate in range(UNKNOWN, 16)}
    found, order = np.zeros((len(rows), 4), dtype=np.int64), np.argsort(at_s, kind="stable")
    for start in range(0, len(rows), PROGRESS_EVERY):
        say(f"learning from uplink {start + 1:,} of {len(rows):,}")
        some, notes = order[start : start + PROGRESS_EVERY], []
        columns = [column[some].tolist() for column in (at_s, counter, session)]
        columns += [column[rows[some]].tolist() for column in (log.device, log.data_rate, log.payload_bytes)]
        for time_s, count, joins, u, rate, size, received in zip(*columns, log.received(rows[some]), strict=True):
            meter = meters[u]
            main = number.get(meter.tallies.main, UNKNOWN)
            heard = Heard(time_s, count, str(joins), received, factors[rate], None if size == UNKNOWN else size)
            gap = meter.hear(heard, None, sender, gateways)
            server.hear(time_s)
            notes.append((0, 0, 0, main) if gap is None else (1, gap.lost, gap.in_outage + gap.in_burst, main))
        found[rows[some]] = notes
    return Replay(meters, gateways, watched, server, found[:, 0] > 0, found[:, 1], found[:, 2], found[:, 3])
