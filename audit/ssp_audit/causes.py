"""Why readings were lost. Outages are told by their times, and the other causes share the rest."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from ssp_audit.history import History
from ssp_audit.log import UNKNOWN
from ssp_audit.replay import Replay
from ssp_documents.audit import Cause
from ssp_solver.arrays import Floats, Ints

SERVER = UNKNOWN
_RARE, _WITNESSES = 1e-6, 3
"""An outage's losses are this rare by chance. So many devices have some, or two have so many each."""
_THINNED, _LEAST_TO_TELL = 0.25, 20
"""Strong links lose up to 11% of their frames. If they lose this share beyond their collisions, the log lacks them."""


@dataclass
class Silence:
    gateway: int
    """Or `SERVER`."""
    start_s: float
    end_s: float
    lost: Counter[int] = field(default_factory=Counter)
    """By device."""

    def is_outage(self, usual_losses: list[float]) -> bool:
        """A gateway is also silent when its only device is, or when a few weak ones fade in turn."""
        counts, chance = self.lost.values(), math.prod(usual_losses[u] ** count for u, count in self.lost.items())
        return chance < _RARE and (len(counts) >= _WITNESSES or (len(counts) == 2 and min(counts) >= _WITNESSES))


class Outages:
    def __init__(self, histories: list[History], played: Replay, uplinks: Ints, *, has_times: bool) -> None:
        """`uplinks` counts what each gateway heard. With one that matters, its outage and the server's look alike."""
        self.found: list[Silence] = []
        self.left = [one.lost.copy() for one in histories]
        """Like `History.lost`, without what the outages explain."""
        self.lost = [Counter[Cause]() for _ in histories]
        self._usual_losses = [1 - one.arrived / one.sent for one in histories]
        self._of_server = Counter[tuple[int, int]]()
        gaps = defaultdict[int, list[tuple[float, ...]]](list)
        for u, one in enumerate(histories if has_times else []):
            rows = np.flatnonzero(one.lost)
            columns = one.main[rows], rows, one.at_s[rows - 1], one.at_s[rows], one.lost[rows]
            for main, *gap in zip(*(column.tolist() for column in columns), strict=True):
                gaps[main].append((u, *gap))
        tables = {main: np.array(some) for main, some in gaps.items()}
        if tables and np.count_nonzero(uplinks >= uplinks.max(initial=0) / 10) > 1:
            self._explain(SERVER, played.server.outages, np.concatenate([*tables.values()]), "server_outage")
        for k in sorted(tables.keys() - {UNKNOWN}):
            self._explain(k, played.watched[k].outages_until(played.server.heard_at), tables[k], "gateway_outage")

    def _explain(self, gateway: int, silences: list[tuple[float, float]], gaps: Floats, cause: Cause) -> None:
        """A gap's readings are taken to be evenly spaced."""
        _, _, from_s, until_s, lost = gaps.T
        of_server = Counter[tuple[int, int]]()
        for start_s, end_s in silences:
            near = np.flatnonzero((from_s < end_s) & (until_s > start_s) & (until_s > from_s))
            beats = (np.array([[start_s], [end_s]]) - from_s[near]) * (lost[near] + 1) / (until_s - from_s)[near]
            inside = np.minimum(np.ceil(beats[1]) - 1, lost[near]) - np.floor(beats[0]).clip(0)
            silence, taken = Silence(gateway, start_s, end_s), []
            for u, row, count in np.column_stack([gaps[near, :2], inside]).astype(np.int64).tolist():
                # A gateway is silent in the server's outage too.
                count -= self._of_server[u, row]
                if (count := min(count, int(self.left[u][row]))) > 0:
                    silence.lost[u] += count
                    taken.append((u, row, count))
            if silence.is_outage(self._usual_losses):
                self.found.append(silence)
                for u, row, count in taken:
                    self.left[u][row] -= count
                    self.lost[u][cause] += count
                    if gateway == SERVER:
                        of_server[u, row] += count
        self._of_server += of_server


def thinned_share(histories: list[History], collisions: list[float]) -> float:
    """The share of the uplinks that the log seems to leave out, or 0. It is the median loss of the strong links."""
    strong = [pair for pair in zip(histories, collisions, strict=True) if pair[0].is_strong]
    if sum(one.arrived for one, _ in strong) < _LEAST_TO_TELL:
        return 0
    share = 1 - median(one.arrived / max(one.sent - one.excused, 1) / (1 - share) for one, share in strong)
    return share if share > _THINNED else 0


def other_causes(history: History, left: Ints, unheard: float, collisions: float, thinned: float) -> Counter[Cause]:
    """Share out the readings that no outage explains.

    `unheard` and `collisions` are the shares of its frames that the model expects to lose in those ways.
    """
    if not (lost := int(left.sum())):
        return Counter()
    rows, sent = np.flatnonzero(left), history.arrived + lost
    real, logged = max(lost - thinned * sent, 0), (1 - thinned) * sent
    near_floor = real * left[rows][history.is_near_floor(rows)].sum() / lost
    collided = collisions * (1 - unheard) * logged
    weak = max(unheard * logged, near_floor - collided)
    # A count may exceed what is expected of it by two deviations.
    scale = min(real, weak + collided + 2 * math.sqrt(weak + collided)) / max(weak + collided, 1e-9)
    weak, explained = round(scale * weak), round(scale * (weak + collided))
    return +Counter[Cause]({"weak_signal": weak, "collisions": explained - weak, "unexplained": lost - explained})
