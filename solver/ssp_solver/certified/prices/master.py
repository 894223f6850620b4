"""The master LP: mix bundles of device choices, and send sets, to maximise the objective."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssp_solver.access.choices import Choices
from ssp_solver.arrays import Floats, Ints, rank_within, sum_by
from ssp_solver.backends.glop import Glop
from ssp_solver.certified.prices.subproblem import Duals, Subproblem
from ssp_solver.mesh.lp import MeshProgram
from ssp_solver.radio.mesh import SendSet

# A frame may be over by a routing's tolerance; the master must still accept it as a start.
_AIRTIME = 1 + 1e-9
_IDLE_ROUNDS = 4
_ADOPTED = 5
_GROUPS, _GROUPS_WHEN_LARGE, _LARGE = 150, 60, 1000


@dataclass(frozen=True)
class Mix:
    """A fractional allocation: each device's rows, with shares that add up to 1."""

    choices: Choices
    share: Floats


class Master:
    """A bundle is one choice for every device of a group; each group's bundles mix with shares that add up to 1.

    Beside the mesh's rows there is one for the sub-channels (dual μ) and one for the devices left out (dual ν); and
    where devices are required, one for those.
    """

    def __init__(
        self,
        subproblem: Subproblem,
        group: Ints,
        may_leave_out: int,
        worth_unit: float,
        lp: MeshProgram[Any] | None = None,
    ) -> None:
        self.subproblem = subproblem
        self.group = group
        self.may_leave_out = may_leave_out
        self.worth_unit = worth_unit
        self.lp: MeshProgram[Any] = lp or MeshProgram(subproblem.network.mesh, Glop(), airtime=_AIRTIME)
        self._cells_row = self.lp.simplex.row(subproblem.network.cells)
        self._left_out_row = self.lp.simplex.row(may_leave_out)
        binds = may_leave_out and subproblem.required_left_out is not None
        self._required_row = self.lp.simplex.row(subproblem.required_left_out or 0) if binds else None
        self._group_rows = [self.lp.simplex.row(1, least=1) for _ in range(int(group.max()) + 1)]
        self._bundles: dict[int, tuple[Choices, Ints]] = {}
        self._idle: dict[int, int] = {}

    def offer(self, choices: Choices, bundle: Ints | None = None, least_gain: float | None = None) -> list[int]:
        """Add bundles, numbered from 0 in `bundle`; by default one for each group. Returns the new columns.

        With `least_gain`, only those enter that would add more than that at the last prices.
        """
        network, lp = self.subproblem.network, self.lp
        bundle = self.group[choices.device] if bundle is None else bundle
        size = int(bundle.max()) + 1
        order = np.argsort(bundle, kind="stable")
        edges = np.searchsorted(bundle[order], np.arange(size + 1))
        group = self.group[choices.device[order[edges[:-1]]]]
        worth = sum_by(bundle, self.subproblem.worth(choices), size)
        cells, left_out = sum_by(bundle, choices.count, size), sum_by(bundle, ~choices.is_served, size)
        missed = sum_by(bundle, ~choices.is_served & network.required[choices.device], size)
        load_bps = choices.mesh_loads_bps(network)
        relayed = load_bps > 0
        pairs, pair = np.unique(bundle[relayed] * len(network.node_ids) + choices.node[relayed], return_inverse=True)
        (owner, node), load_bps = np.divmod(pairs, len(network.node_ids)), sum_by(pair, load_bps[relayed], len(pairs))
        wanted = np.ones(size, dtype=bool)
        if least_gain is not None:
            duals = self.duals()
            paid = duals.subchannel * cells + sum_by(owner, load_bps * duals.backhaul[node], size)
            paid += lp.price(self._left_out_row) * self.worth_unit * left_out + duals.required * missed
            group_duals = lp.optimum.duals[self._group_rows[0] + group]
            wanted = (worth - paid - least_gain) / self.worth_unit > group_duals + 1e-7
        starts = np.searchsorted(owner, np.arange(size + 1)).tolist()
        nodes, amounts = node.tolist(), (load_bps / lp.unit_bps).tolist()
        columns = []
        for b in np.flatnonzero(wanted).tolist():
            entries = [(lp.router_rows[nodes[i]], amounts[i]) for i in range(starts[b], starts[b + 1])]
            entries += [(self._group_rows[group[b]], 1.0), (self._cells_row, cells[b])]
            if left_out[b]:
                entries.append((self._left_out_row, left_out[b]))
            if missed[b] and self._required_row is not None:
                entries.append((self._required_row, missed[b]))
            columns.append(lp.simplex.column(worth[b] / self.worth_unit, entries))
            self._bundles[columns[-1]] = (choices, order[edges[b] : edges[b + 1]])
        return columns

    def adopt(self, other: "Master") -> None:
        """Offer the bundles that another master uses, and those that it nearly would: a few for each group."""
        optimum = other.lp.optimum
        columns = np.array([column for column in other._bundles if column < len(optimum.levels)])
        parts = [other._bundles[column][0][other._bundles[column][1]] for column in columns.tolist()]
        group = np.array([self.group[part.device[0]] for part in parts])
        best = rank_within(group, -optimum.reduced_costs[columns] - optimum.levels[columns]) < _ADOPTED
        parts = [parts[i] for i in np.flatnonzero(best | (optimum.levels[columns] > 0))]
        self.offer(Choices.join(parts), np.repeat(np.arange(len(parts)), [len(part) for part in parts]))

    def drop_idle_columns(self, keep: Collection[int] = ()) -> None:
        """Call straight after a solve. Forgets the columns that have been unattractive for some solves in a row."""
        unattractive = (self.lp.optimum.reduced_costs < -1e-7) & (self.lp.optimum.levels == 0)
        set_at = {column: links for links, column in self.lp.sets.items()}
        self._idle = {
            column: self._idle.get(column, 0) + 1
            for column in np.flatnonzero(unattractive).tolist()
            if (column in self._bundles or column in set_at) and column not in keep
        }
        for column in [column for column, rounds in self._idle.items() if rounds > _IDLE_ROUNDS]:
            self.lp.simplex.drop(column)
            del self._idle[column]
            if column in set_at:
                del self.lp.sets[set_at[column]]
            else:
                del self._bundles[column]

    @property
    def value(self) -> float:
        return self.lp.optimum.value * self.worth_unit

    @property
    def airtime_price(self) -> float:
        return self.lp.price(self.lp.airtime_row) * self.worth_unit

    def duals(self) -> Duals:
        return Duals(
            self.lp.price(self._cells_row) * self.worth_unit,
            self.lp.backhaul_prices() * self.worth_unit,
            self.lp.price(self._left_out_row) * self.worth_unit if self.may_leave_out else math.inf,
            0.0 if self._required_row is None else self.lp.price(self._required_row) * self.worth_unit,
        )

    def sets_by_share(self) -> list[SendSet]:
        shares = self.lp.shares()
        return sorted(shares, key=lambda links: -shares[links])

    def offered(self) -> Choices:
        return Choices.join([choices[rows] for choices, rows in self._bundles.values()])

    def mix(self, levels: Floats | None = None) -> Mix:
        """Read the solution, with one row for each (device, node, count) in use, at its mean rate.

        The score is concave in the rate, so the mean rate is worth at least the mix of rates.
        """
        levels = self.lp.optimum.levels if levels is None else levels
        used = [column for column in np.flatnonzero(levels > 1e-9).tolist() if column in self._bundles]
        parts = [self._bundles[column][0][self._bundles[column][1]] for column in used]
        rows = Choices.join(parts)
        level = np.repeat(levels[used], [len(part) for part in parts])
        distinct, which = rows.distinct()
        share = sum_by(which, level, len(distinct))
        return Mix(distinct.at(sum_by(which, level * rows.rate_bps, len(distinct)) / share), share)


def device_groups(subproblem: Subproblem) -> Ints:
    """Group devices by their strongest node. Each group shares a row, so the master grows only with the mesh."""
    uplinks = subproblem.uplinks
    home = uplinks.node[uplinks.strongest]
    size = math.ceil(len(home) / (_GROUPS if len(home) < _LARGE else _GROUPS_WHEN_LARGE))
    part = rank_within(home, subproblem.network.gain[np.arange(len(home)), home]) // size
    return np.unique(home * len(home) + part, return_inverse=True)[1]
