"""Power control: lower each send of a finished schedule to the least power, in whole dBm, that keeps its mode.

With an entry's modes fixed, send n holds at the powers p when

    p_n  ≥  alone_n + Σ_k coupling_nk · p_k

where alone_n is the power that it needs against noise alone. The right side rises with p, so one solution is the
least in every send at once. A linear programme finds it. Rounding a power up disturbs the other sends, so rounding is
repeated until none moves. Starting from below, that ends at the least solution in whole dBm.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ssp_documents.allocation import ScheduleEntry, Send
from ssp_documents.radios import watts
from ssp_solver.arrays import Floats
from ssp_solver.backends.libraries import cp, sparse
from ssp_solver.mesh.convex import solve_convex
from ssp_solver.radio.sinr import SinrMesh

_MOST_SPARE = 10 ** (3 / 10)
"""Powers in force are lowered again once a send has 3 dB to spare, so that jitter in the gains changes no order."""
_FLOAT_ERROR = 1e-9
_LP_LIMIT_S = 1.0


@dataclass(frozen=True)
class _Needs:
    """What the sends of one entry need, with the fade margin. Arrays have a row for each send."""

    alone_w: Floats
    coupling: Floats
    """The watts that a send must add for each watt of another."""
    limit_w: Floats

    @classmethod
    def of(cls, mesh: SinrMesh, column: Mapping[str, int], sends: Sequence[Send]) -> Self:
        rows = [(column[send.sender], column[send.receiver], mesh.channel_numbers[send.channel]) for send in sends]
        i, j, channel = np.array(rows).T
        sinr = mesh.modes.sinr[[mesh.modes.names.index(send.mode) for send in sends]]
        per_watt_heard = sinr * mesh.margin / mesh.signal_gain[i, j]
        disturbs = (channel[:, None] == channel) & ~np.eye(len(sends), dtype=bool)
        coupling = per_watt_heard[:, None] * mesh.gain[np.ix_(i, j)].T * disturbs
        return cls(per_watt_heard * mesh.noise_w[channel], coupling, mesh.power_w[channel, i])

    def needed_w(self, power_w: Floats) -> Floats:
        return self.alone_w + self.coupling @ power_w

    def hold(self, power_w: Floats, boost: float = 1.0) -> bool:
        return bool((boost * power_w >= (1 - _FLOAT_ERROR) * self.needed_w(power_w)).all())

    def are_exceeded(self, power_w: Floats) -> bool:
        return bool((power_w > _MOST_SPARE * self.needed_w(power_w)).any())

    def rounded_up(self, power_w: Floats) -> Floats:
        """Round up to whole dBm, or to the node's limit if that comes first."""
        whole_dbm = np.ceil(30 + 10 * np.log10(power_w) - _FLOAT_ERROR)
        return np.minimum([watts(dbm) for dbm in whole_dbm.tolist()], self.limit_w)

    def least_w(self, below_w: Floats) -> Floats:
        """Raise powers that are at most the least ones, until each send holds or is at its limit."""
        power_w = self.rounded_up(below_w)
        while ((wanted_w := self.rounded_up(self.needed_w(power_w))) > power_w).any():
            power_w = np.maximum(power_w, wanted_w)
        return power_w


def with_least_powers(
    mesh: SinrMesh, column: Mapping[str, int], schedule: Sequence[ScheduleEntry], in_force: Sequence[ScheduleEntry]
) -> tuple[list[ScheduleEntry], list[int]]:
    """Lower the powers of a schedule that works at full power. Also list the entries that then spend fade margin.

    An entry that is `in_force` keeps its powers while they work without the margin. After a deeper fade it gets new
    ones, which restore the margin as far as the limits allow.
    """
    ordered = {
        _settings(entry.sends): {send.sender: send.power_w for send in entry.sends}
        for entry in (() if wastes_power(mesh, column, in_force) else in_force)
        if entry.sends
    }
    entries = [entry.sends or [] for entry in schedule]
    needs = [_Needs.of(mesh, column, sends) for sends in entries]
    powers_w: dict[int, Floats] = {}
    for e, (sends, need) in enumerate(zip(entries, needs, strict=True)):
        if old := ordered.get(_settings(sends)):
            old_w = np.array([old[send.sender] for send in sends])
            if (old_w > 0).all() and (old_w == need.rounded_up(old_w)).all() and need.hold(old_w, mesh.margin):
                powers_w[e] = old_w
    # An entry that lacks its margin even at full power could make the programme infeasible.
    fresh = [e for e, need in enumerate(needs) if e not in powers_w and need.hold(need.limit_w)]
    below_w = dict(zip(fresh, _unrounded_w([needs[e] for e in fresh]), strict=True))
    lowered, spent = [], []
    for e, (entry, sends, need) in enumerate(zip(schedule, entries, needs, strict=True)):
        power_w = powers_w[e] if e in powers_w else need.least_w(below_w.get(e, need.alone_w))
        quieter = [send.model_copy(update={"power_w": w}) for send, w in zip(sends, power_w.tolist(), strict=True)]
        lowered.append(entry.model_copy(update={"sends": quieter}))
        if not need.hold(power_w):
            spent.append(e)
    return lowered, spent


def wastes_power(mesh: SinrMesh, column: Mapping[str, int], schedule: Sequence[ScheduleEntry]) -> bool:
    """Check whether a send of an earlier schedule has too much power to spare at the present gains."""

    def exists(send: Send) -> bool:
        is_link = (column.get(send.sender), column.get(send.receiver)) in mesh.link_between
        return is_link and send.channel in mesh.channel_numbers and send.mode in mesh.modes.names

    return any(
        _Needs.of(mesh, column, entry.sends).are_exceeded(np.array([send.power_w for send in entry.sends]))
        for entry in schedule
        if entry.sends and all(map(exists, entry.sends))
    )


def _settings(sends: Sequence[Send]) -> frozenset[tuple[str, str, str, str | None]]:
    return frozenset((send.sender, send.receiver, send.mode, send.channel) for send in sends)


def _unrounded_w(needs: Sequence[_Needs]) -> list[Floats]:
    """Solve for all entries' least powers in one linear programme. The result is never above the exact one."""
    if not needs:
        return []
    # Powers span many orders of magnitude, so each is counted in units of what its send needs alone.
    blocks = [np.eye(len(one.alone_w)) - one.coupling * one.alone_w / one.alone_w[:, None] for one in needs]
    matrix: Any = sparse.block_diag(blocks, format="csr")
    rise = cp.Variable(matrix.shape[0], nonneg=True)
    if not solve_convex(cp.Problem(cp.Minimize(cp.sum(rise)), [matrix @ rise >= 1]), _LP_LIMIT_S, rough_will_do=True):
        # Rounding reaches the same powers from here, in more steps.
        return [one.alone_w for one in needs]
    rises = np.split(rise.value, np.cumsum([len(block) for block in blocks[:-1]], dtype=np.int64))
    # The solver's tolerance must not cost a whole dB. Powers at which no send has any to spare are at most the least.
    return [
        one.alone_w * np.maximum(1, found / max(1, (block @ found).max()))
        for one, block, found in zip(needs, blocks, rises, strict=True)
    ]
