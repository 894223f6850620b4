"""Combine several radio models into one, by dispatching each row to its device's model."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ssp_solver.access.choices import BestChoices, Choices
from ssp_solver.access.protocol import RadioModel, RateCurves, Settings
from ssp_solver.arrays import Bools, Floats, Ints

T = TypeVar("T", bound=np.generic)


def _merged(parts: Sequence[tuple[Ints, NDArray[T]]]) -> NDArray[T]:
    """Merge (rows, values) parts into one array."""
    merged = np.empty(sum(len(rows) for rows, _ in parts), dtype=parts[0][1].dtype)
    for rows, values in parts:
        merged[rows] = values
    return merged


@dataclass(frozen=True)
class MixedCurves:
    parts: list[tuple[Ints, RateCurves]]

    def _each(self, figure: Callable[[RateCurves, Ints], Floats]) -> Floats:
        return _merged([(rows, figure(curves, rows)) for rows, curves in self.parts])

    @property
    def least_bps(self) -> Floats:
        return self._each(lambda curves, _: curves.least_bps)

    @property
    def most_bps(self) -> Floats:
        return self._each(lambda curves, _: curves.most_bps)

    def score(self, rate_bps: Floats) -> Floats:
        return self._each(lambda curves, rows: curves.score(rate_bps[rows]))

    def slope_and_curvature(self, rate_bps: Floats) -> tuple[Floats, Floats]:
        found = [(rows, curves.slope_and_curvature(rate_bps[rows])) for rows, curves in self.parts]
        return _merged([(rows, both[0]) for rows, both in found]), _merged([(rows, both[1]) for rows, both in found])

    def best_rate_bps(self, price: Floats | float) -> Floats:
        return self._each(
            lambda curves, rows: curves.best_rate_bps(price[rows] if isinstance(price, np.ndarray) else price)
        )


@dataclass(frozen=True)
class MixedRadios:
    kind: Ints
    """Each device's key in `radios`."""
    radios: Mapping[int, RadioModel]

    def _split(self, device: Ints) -> Iterator[tuple[Ints, RadioModel]]:
        """Group the rows by radio. With no rows, yield one empty group so that results still get a dtype."""
        kind = self.kind[device]
        for own in np.unique(kind).tolist() or [next(iter(self.radios))]:
            yield np.flatnonzero(kind == own), self.radios[own]

    def _each(self, device: Ints, figure: Callable[[RadioModel, Ints], NDArray[T]]) -> NDArray[T]:
        return _merged([(rows, figure(radio, rows)) for rows, radio in self._split(device)])

    def reach_bps(self, device: Ints, node: Ints) -> Floats:
        return self._each(device, lambda radio, rows: radio.reach_bps(device[rows], node[rows]))

    def widest(self, device: Ints) -> Ints:
        return self._each(device, lambda radio, rows: radio.widest(device[rows]))

    def narrowest(self, device: Ints, node: Ints) -> Choices:
        choices = Choices.left_out(device)
        for rows, radio in self._split(device):
            choices.put(rows, radio.narrowest(device[rows], node[rows]))
        return choices

    def respond(
        self, device: Ints, node: Ints, count: Ints, backhaul: Floats, cap_bps: Floats | None = None
    ) -> tuple[Choices, Floats]:
        choices, profit = Choices.left_out(device), np.empty(len(device))
        for rows, radio in self._split(device):
            cap = None if cap_bps is None else cap_bps[rows]
            own, profit[rows] = radio.respond(device[rows], node[rows], count[rows], backhaul, cap)
            choices.put(rows, own)
        return choices, profit

    def enter_best(self, device: Ints, node: Ints, subchannel: float, backhaul: Floats, best: BestChoices) -> None:
        for rows, radio in self._split(device):
            radio.enter_best(device[rows], node[rows], subchannel, backhaul, best)

    def curves(self, choices: Choices) -> MixedCurves:
        return MixedCurves([(rows, radio.curves(choices[rows])) for rows, radio in self._split(choices.device)])

    def power_w(self, choices: Choices) -> Floats:
        return self._each(choices.device, lambda radio, rows: radio.power_w(choices[rows]))

    def can_follow(self, choices: Choices, power_w: Floats) -> Bools:
        return self._each(choices.device, lambda radio, rows: radio.can_follow(choices[rows], power_w[rows]))

    def most_power_w(self, device: Ints) -> Floats:
        return self._each(device, lambda radio, rows: radio.most_power_w(device[rows]))

    def power_wanted_w(self, device: Ints, node: Ints) -> Floats:
        return self._each(device, lambda radio, rows: radio.power_wanted_w(device[rows], node[rows]))

    def missing_db(self, device: Ints, node: Ints) -> Floats:
        return self._each(device, lambda radio, rows: radio.missing_db(device[rows], node[rows]))

    def settings(self, choices: Choices, power_w: Floats) -> list[Settings]:
        found = self._each(choices.device, lambda radio, rows: np.array(radio.settings(choices[rows], power_w[rows])))
        return list(found)

    def mode_numbers(self, device: Ints, names: Sequence[str | None]) -> Ints:
        return self._each(device, lambda radio, rows: radio.mode_numbers(device[rows], [names[i] for i in rows]))
