"""Lay out a line chart for SVG."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

Point = tuple[float, float]
_LEFT, _RIGHT, _TOP, _BOTTOM = 84, 690, 24, 264


@dataclass(frozen=True)
class Chart:
    macro: ClassVar[str] = "chart"
    x_title: str
    y_title: str
    x_ticks: list[tuple[int, str]]
    y_ticks: list[tuple[int, str]]
    lines: list[tuple[str, str]]
    """Each line's name and SVG path."""
    dots: list[tuple[int, int]]
    marked: tuple[int, int, str] | None


def round_step(least: float) -> float:
    """The smallest of 1, 2, 5, 10, 20 and so on, at any power of ten, that reaches `least`."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)


def _ticks(values: Sequence[float]) -> list[float]:
    most = max(values) or 1
    step = round_step(most / 5)
    step = max(step, 1) if all(float(value).is_integer() for value in values) else step
    return [i * step for i in range(math.ceil(most / step) + 1)]


def _label(tick: float) -> str:
    scale, suffix = next((pair for pair in ((1e9, "bn"), (1e6, "M"), (1e3, "k")) if tick >= pair[0]), (1, ""))
    return f"{tick / scale:g}{suffix}"


def line_chart(
    x_title: str,
    y_title: str,
    lines: dict[str, list[Point]],
    *,
    dots: bool = False,
    marked: tuple[Point, str] | None = None,
) -> Chart:
    """Both axes start at 0. The dots are those of the first line."""
    x_ticks, y_ticks = (_ticks([point[axis] for line in lines.values() for point in line]) for axis in (0, 1))

    def pixel(x: float, y: float) -> tuple[int, int]:
        return round(_LEFT + (_RIGHT - _LEFT) * x / x_ticks[-1]), round(_BOTTOM - (_BOTTOM - _TOP) * y / y_ticks[-1])

    pixels = {name: list(dict.fromkeys(pixel(*point) for point in line)) for name, line in lines.items()}
    return Chart(
        x_title,
        y_title,
        [(pixel(tick, 0)[0], _label(tick)) for tick in x_ticks],
        [(pixel(0, tick)[1], _label(tick)) for tick in y_ticks],
        [(name, "M" + " ".join(f"{x},{y}" for x, y in line)) for name, line in pixels.items() if line],
        next(iter(pixels.values())) if dots else [],
        (*pixel(*marked[0]), marked[1]) if marked else None,
    )
