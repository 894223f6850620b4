"""Choose one node and a whole number of sub-channels for each device, from a shortlist."""

from typing import Any

import numpy as np

from ssp_solver.access.choices import Choices
from ssp_solver.access.packing import NO_SLOT
from ssp_solver.arrays import Bools, Floats, Ints, rank_within, sum_by
from ssp_solver.backends.mip import add_row, add_variable, solve_mip
from ssp_solver.backends.protocol import INFINITY
from ssp_solver.budget import Budget
from ssp_solver.certified.prices.column_generation import Relaxed
from ssp_solver.certified.prices.master import Master
from ssp_solver.certified.prices.subproblem import Subproblem
from ssp_solver.mesh.frame import MOST_WHOLE_SETS, require_whole_slots
from ssp_solver.mesh.models import scheduler_for
from ssp_solver.radio.mesh import SendSet

# The score is piecewise linear in the rate, with breakpoints at these multiples of the listed rate and up to the peak.
_NEAR = (0.7, 0.93, 1.07, 1.4)
_FAR_POINTS_IN_ALL = 500
# Devices with one option move together, node by node, as if their backhaul price were multiplied by these.
_PRICE_STEPS = (0.0, 0.7, 0.95, 1.05, 1.5, 1e9)
_MOST_NODES = 300
_MOST_SLOT_VARIABLES = 48
_FEW_FRAME_SLOTS = 100
"""With at most this many slots in the mesh frame, the MIP models them, since they affect the choice of nodes."""
_WHOLE = 1 - 1e-7


class Selection:
    """A master LP in which every device with several options has a row of its own."""

    def __init__(self, subproblem: Subproblem, relaxed: Relaxed, listed: Choices, may_leave_out: int) -> None:
        """`listed` has the options, at least one for each device. Each row's own rate is among those offered."""
        self.subproblem, self.network = subproblem, subproblem.network
        options, which = listed.distinct()
        is_open = np.bincount(options.device) > 1
        first = options.for_all(len(is_open))
        group = np.unique(np.where(is_open, -2 - first.device, first.node), return_inverse=True)[1]
        self.master = Master(subproblem, group, may_leave_out, relaxed.worth_unit)
        self.master.lp.add_sets(relaxed.send_sets)
        self._offer_settled(listed[~is_open[listed.device]], relaxed.dual.duals.backhaul)
        self.options = options[is_open[options.device]]
        rows = is_open[listed.device]
        self._option_of, self._columns = self._offer_open(listed[rows], np.unique(which[rows], return_inverse=True)[1])

    def _offer_settled(self, listed: Choices, backhaul: Floats) -> None:
        if not len(listed):
            return
        turn = rank_within(listed.device, np.arange(len(listed), dtype=np.float64))
        base = listed[turn == 0]
        variants = [base]
        if turn.any():
            variants.append(listed.for_all(len(self.network.device_ids))[base.device])
        elastic = self.subproblem.is_elastic(base)
        curves = self.subproblem.radios.curves(base[elastic])
        for step in _PRICE_STEPS if elastic.any() else ():
            rate_bps = base.rate_bps.copy()
            rate_bps[elastic] = curves.best_rate_bps(step * backhaul[base.node[elastic]] if step < 1e9 else 1e100)
            variants.append(base.at(rate_bps))
        bundle = np.unique(self.master.group[base.device], return_inverse=True)[1]
        for variant in variants:
            self.master.offer(variant, bundle)

    def _offer_open(self, listed: Choices, option: Ints) -> tuple[Ints, Ints]:
        """Add columns for the devices with several options. Returns each new column's option and index."""
        if not len(listed):
            return option, option
        rows = np.flatnonzero(self.subproblem.is_elastic(self.options))
        elastic = self.options[rows]
        curves = self.subproblem.radios.curves(elastic)
        least, peak = curves.least_bps[:, None], curves.best_rate_bps(0.0)[:, None]
        steps = np.linspace(0, 1, np.clip(_FAR_POINTS_IN_ALL // max(len(rows), 1), 4, 24))
        far = [least + (peak - least) * steps[1:] ** 2, least * (peak / least) ** steps[:-1]]
        points = np.hstack([elastic.rate_bps[:, None] * _NEAR, *far])
        points = np.sort(np.clip(points, least, peak))
        row, column = np.nonzero(np.diff(points, axis=1, prepend=0) > 0)
        offers = Choices.join([listed, elastic[row].at(points[row, column])])
        return np.append(option, rows[row]), np.array(self.master.offer(offers, np.arange(len(offers))))

    def round_by_lp(self, budget: Budget, until: float) -> Choices | None:
        """Round by LP: fix the devices that are nearest to a whole choice, solve again, and repeat."""
        lp, options = self.master.lp, self.options
        allowed = np.ones(len(options), dtype=bool)

        def attempt(trial: Bools) -> bool:
            nonlocal allowed
            for rows in (trial != allowed)[self._option_of].nonzero()[0].tolist():
                lp.simplex.limit(int(self._columns[rows]), 0, INFINITY if trial[self._option_of[rows]] else 0)
            allowed = trial
            return lp.solve(budget.left_s(until), dual=True)

        solved, turn = lp.solve(budget.left_s(until)), 0
        while solved and not budget.spent(until):
            share = sum_by(self._option_of, lp.optimum.levels[self._columns], len(options))
            leading = np.flatnonzero((rank_within(options.device, -share) == 0) & (share < _WHOLE))
            if not len(leading):
                return self.chosen(lp.optimum.levels)
            turn += 1
            batch = leading[np.argsort(-share[leading], kind="stable")][: max(1, len(leading) // 3)]
            before = allowed
            if turn > 12:
                # Close the unused options of settled devices, or a fraction could pass from device to device.
                before = before & ((share > 0) | np.isin(options.device, options.device[leading]))
            while True:
                fixed = before & ~np.isin(options.device, options.device[batch])
                fixed[batch] = True
                if (solved := attempt(fixed)) or len(batch) == 1 or budget.spent(until):
                    break
                batch = batch[: len(batch) // 2]
            if not solved:
                solved = attempt(before & (np.arange(len(options)) != batch[0]))
        budget.spent(until)
        return None

    def round_by_mip(self, slack: float, budget: Budget, until: float) -> tuple[Choices, Ints | None] | None:
        """Round by MIP. In a small frame it also picks the slots, and returns them."""
        model = self.master.lp.simplex.exported()
        if (
            (slots := self.network.mesh.frame_slots)
            and slots <= _FEW_FRAME_SLOTS
            and len(self.master.lp.sets) <= MOST_WHOLE_SETS
        ):
            require_whole_slots(model, self.master.lp, slots)
        picks = []
        for option in range(len(self.options)):
            columns = self._columns[self._option_of == option].tolist()
            picks.append(add_variable(model, 1, whole=True))
            add_row(model, [*columns, picks[-1]], [1.0] * len(columns) + [-1.0], 0, 0)
        slot_picks = self._add_slots(model, picks)
        levels, _ = solve_mip(model, slack / self.master.worth_unit, budget.left_s(until), _MOST_NODES)
        budget.spent(until)
        if levels is None:
            return None
        chosen = self.chosen(levels)
        if slot_picks is None:
            return chosen, None
        return chosen, np.where(chosen.is_served, levels[slot_picks].argmax(axis=1), NO_SLOT)

    def _add_slots(self, model: Any, picks: list[int]) -> Ints | None:
        """Give each device's block to one slot. The master only knows the frame's total."""
        devices, slots, width = len(self.network.device_ids), self.network.slots, self.network.access.subchannels
        if not 1 < slots < devices or devices * slots > _MOST_SLOT_VARIABLES:
            return None
        settled = self.master.offered().for_all(devices).count
        slot_picks = np.array([[add_variable(model, 1, whole=True) for _ in range(slots)] for _ in range(devices)])
        cells = np.array([[add_variable(model, width) for _ in range(slots)] for _ in range(devices)])
        for u in range(devices):
            rows = np.flatnonzero(self.options.device == u)
            count = 0 if len(rows) else settled[u]
            terms = [*cells[u], *(picks[row] for row in rows)]
            add_row(model, terms, [1] * slots + list(-self.options.count[rows]), count, count)
            # Slots are alike, so device u may as well be in one of the first u + 1.
            add_row(model, slot_picks[u], [1] * slots, 1, 1)
            add_row(model, slot_picks[u, u + 1 :], [1] * len(slot_picks[u, u + 1 :]), 0, 0)
            for s in range(slots):
                add_row(model, [cells[u, s], slot_picks[u, s]], [1, -width], -width, 0)
        for s in range(slots):
            add_row(model, cells[:, s], [1] * devices, 0, width)
        return slot_picks

    def chosen(self, levels: Floats) -> Choices:
        mix = self.master.mix(levels)
        return mix.choices[rank_within(mix.choices.device, -mix.share) == 0]

    def widen_mesh(self, rounds: int, budget: Budget, until: float) -> list[SendSet]:
        """Generate send sets at this LP's own prices. Returns all of its sets, those in use first."""
        master, mesh, rng = self.master, self.network.mesh, np.random.default_rng(0)
        scheduler = scheduler_for(mesh)
        for _ in range(rounds):
            if budget.spent(until) or not master.lp.solve(budget.left_s(until)):
                break
            weights = mesh.link_weights(master.duals().backhaul)
            found = scheduler.filled(scheduler.heavy_sets(weights, master.sets_by_share(), rng), master.lp.links)
            if not master.lp.add_sets(
                s for s in found if mesh.weight_of(s, weights) > master.airtime_price * (1 + 1e-6)
            ):
                break
        return list(dict.fromkeys([*master.sets_by_share(), *master.lp.sets]))
