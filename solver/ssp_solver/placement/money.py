"""Price sites, battery visits and unserved devices over the years. A cost in year t weighs (1 + discount)^−t."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeVar

import numpy as np

from ssp_documents.placement import Spending, YearCost
from ssp_documents.state import NetworkState
from ssp_solver.arrays import Floats, Ints, row_batches
from ssp_solver.placement.aim import MOST_YEARS, Aim
from ssp_solver.placement.protocol import WorthTable
from ssp_solver.radio.batteries import changes_due

_SINGLE_PRECISION = 1e-6
Table = TypeVar("Table", WorthTable, Floats)


class Outlay(NamedTuple):
    """What a choice of sites has to pay for."""

    building: float
    yearly: float
    changes_a_year: Floats
    """By device, of full batteries; 0 for one that is not served."""
    unserved: int


class _Period(NamedTuple):
    years: float
    weight: float
    changes: Floats
    """By device: the whole battery changes that fall due in it."""


@dataclass(frozen=True)
class Money:
    years: float
    discount: float
    visit_cost: float
    unserved_cost: float | None
    left: Floats
    """By device: the share of a full battery that it has now."""

    @classmethod
    def of(cls, aim: Aim, state: NetworkState) -> Self | None:
        if aim.years is None:
            return None
        left = np.array([(one.left_j or 0) / one.full_j if one.full_j else 1 for one in state.devices], dtype=float)
        return cls(aim.years, aim.discount, aim.visit_cost or 0, aim.unserved_cost, left)

    @property
    def annuity(self) -> float:
        """What a cost of 1 each year comes to."""
        return sum(period.years * period.weight for period in self._periods(np.zeros(0), np.zeros(0)))

    def worth(self, minus_changes: Table, device: Ints | None = None) -> Table:
        """Turn a table of minus the changes a year into minus the cost of the visits, never overstating that cost."""
        worth, left = minus_changes.copy(), self.left if device is None else self.left[device]
        for rows in row_batches(*worth.shape):
            is_able = np.isfinite(worth[rows])
            changes = np.where(is_able, -worth[rows].astype(np.float64) * (1 - _SINGLE_PRECISION), 0)
            periods = self._periods(changes, left[rows, None]) if self.visit_cost else ()
            worth[rows] = np.where(
                is_able, -self.visit_cost * sum(one.weight * one.changes for one in periods), -np.inf
            )
        return worth

    def spending(self, outlay: Outlay) -> Spending:
        periods = list(self._periods(outlay.changes_a_year, self.left))
        return self._spending(outlay, outlay.building, periods)

    def by_year(self, outlay: Outlay) -> list[YearCost]:
        if self.years > MOST_YEARS:
            return []
        years = []
        for year, period in enumerate(self._periods(outlay.changes_a_year, self.left, by_year=True)):
            paid = self._spending(outlay, outlay.building * (year == 0), [period._replace(weight=1)])
            years.append(YearCost(**dict(paid), year=year, discounted=paid.total * period.weight))
        return years

    def _spending(self, outlay: Outlay, building: float, periods: list[_Period]) -> Spending:
        years = sum(one.years * one.weight for one in periods)
        parts = {
            "building": building,
            "running": outlay.yearly * years,
            "visits": self.visit_cost * sum(one.weight * float(one.changes.sum()) for one in periods),
            "unserved": (self.unserved_cost or 0) * outlay.unserved * years,
        }
        count = min(int(sum(one.changes.sum() for one in periods)), 2**53)
        return Spending(**parts, total=sum(parts.values()), visit_count=count)

    def _periods(self, changes_a_year: Floats, left: Floats, *, by_year: bool = False) -> Iterator[_Period]:
        """With no discount, all the years are one period unless they are asked for `by_year`."""
        step, before = 1 if by_year or self.discount else self.years, np.zeros_like(changes_a_year)
        for number in range(math.ceil(self.years / step)):
            end = min((number + 1) * step, self.years)
            due = changes_due(changes_a_year * end, left) * (changes_a_year > 0)
            yield _Period(end - number * step, (1 + self.discount) ** -number, due - before)
            before = due
