"""Draw the chance that a device would be served, at each place on the map."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure

from ssp_documents.nodes import Device, Position
from ssp_documents.state import NetworkState
from ssp_reports.plots.axes import as_map, scatter
from ssp_reports.words import in_degrees
from ssp_solver.arrays import Floats
from ssp_solver.schemes import scheme_of

_CELLS_A_SIDE = 64
_PERCENTS = [0, 10, 50, 75, 90, 99, 100]
_COLOURS = ["#f6c9a8", "#fbe8d3", "#f3f3f0", "#d3e6f2", "#9cc8e5", "#62a7d4"]
_OF_ITS_KIND = {"radio", "traffic_bps", "min_rate_bps", "max_power_w", "height_m", "antenna_dbi", "extra_loss_db"}
_OF_ITS_KIND |= {"feeder_loss_db"}
_OF_ITS_LORAWAN_KIND = {"payload_bytes", "report_interval_s", "delivery", "fading_db"}


def commonest_device(state: NetworkState) -> Device:
    fields = _OF_ITS_KIND | (_OF_ITS_LORAWAN_KIND if state.access.lorawan else set())
    kinds = Counter(tuple(one.model_dump(include=fields, exclude_unset=True).items()) for one in state.devices)
    return Device.parse({"id": "any", **dict(kinds.most_common(1)[0][0] if kinds else ())})


def chance_map(
    state: NetworkState, predicted: Callable[[Sequence[Device]], list[Device]]
) -> tuple[Floats, Floats, Floats]:
    """The grid's steps east and north, and the chance for the commonest device, with shape (north, east)."""
    points, is_geographic = np.array([one.east_north for *_, one in state.positions()]), in_degrees(state)
    low, high = points.min(axis=0), points.max(axis=0)
    margin = max(0.1 * float((high - low).max()), 0.002 if is_geographic else 200)
    low, high = low - margin, high + margin
    if is_geographic:
        low, high = np.maximum(low, [-180, -90]), np.minimum(high, [180, 90])
    east, north = np.linspace(low, high, _CELLS_A_SIDE).T
    names, typical = ("lon", "lat") if is_geographic else ("x_m", "y_m"), commonest_device(state)
    places = (Position.parse(dict(zip(names, (x, y), strict=True))) for y in north.tolist() for x in east.tolist())
    grid = [typical.model_copy(update={"id": str(i), "position": place}) for i, place in enumerate(places)]
    chance = scheme_of(state).chances(state.model_copy(update={"devices": predicted(grid), "stored": []}))
    return east, north, chance.reshape(len(north), len(east))


def draw(state: NetworkState, predicted: Callable[[Sequence[Device]], list[Device]]) -> Figure:
    east, north, chance = chance_map(state, predicted)
    figure = Figure(figsize=(8.5, 7), layout="compressed")
    axes, colours = figure.subplots(), ListedColormap(_COLOURS)
    norm = BoundaryNorm(_PERCENTS, colours.N, clip=True)
    shades = axes.contourf(east, north, np.clip(100 * chance, 1e-6, 100 - 1e-6), _PERCENTS, cmap=colours, norm=norm)
    figure.colorbar(shades, label="Chance of being served (%)", shrink=0.8)
    for label, things, marker, size in (
        ("Device", state.devices, ".", 4 if len(state.devices) > 300 else 30),
        ("Candidate, not built", [node for node in state.nodes if node.role == "candidate"], "+", 20),
        ("Router", [node for node in state.nodes if node.role == "router"], "o", 40),
        ("Base station", [node for node in state.nodes if node.role == "base_station"], "^", 110),
    ):
        scatter(axes, label, things, s=size, c="#222222", marker=marker, linewidths=0.6 * (marker == "+"))
    as_map(axes, north.mean() if in_degrees(state) else None)
    axes.set_title("Where a built node could serve the commonest kind of device", pad=28)
    axes.locator_params(axis="x", nbins=4)
    axes.legend(frameon=False, ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1), fontsize=9)
    return figure
