"""The study's figures."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from matplotlib.figure import Figure

from ssp_solver import NetworkState, solve
from ssp_study.experiments import Experiment, Reading

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00")
_MARKS = {"device": (".", _COLOURS[0]), "router": ("s", _COLOURS[4]), "base_station": ("D", "k")}
_STYLES: dict[str, dict[str, Any]] = {
    "Relaxed": {"marker": "^", "fillstyle": "none"},
    "Asso": {"marker": "s", "fillstyle": "none"},
    "Rnd": {"marker": "o", "fillstyle": "none", "markersize": 8},
    "benchmark": {"marker": "v"},
    "certified": {"marker": ".", "linestyle": "--"},
    "proven bound": {"linestyle": ":", "color": "#222222"},
    "one joint solve": {"linestyle": ":", "color": "#222222"},
}


def _new_figure(panels: int) -> tuple[Figure, Any]:
    figure = Figure(figsize=(2 + 5 * panels, 4.2), layout="constrained")
    return figure, figure.subplots(1, panels, squeeze=False)[0]


def plot_experiment(experiment: Experiment, readings: Sequence[Reading], seeds: int, path: Path) -> None:
    """A panel for each quantity, and a line through the mean over the seeds for each series."""
    lines: dict[str, dict[tuple[str, str], dict[float, list[float]]]] = defaultdict(dict)
    for quantity, setting, series, x, value in readings:
        lines[quantity].setdefault((setting, series), {}).setdefault(x, []).append(value)
    figure, panels = _new_figure(len(lines))
    colours: dict[str, str] = {}
    legend = {}
    for axes, (quantity, curves) in zip(panels, lines.items(), strict=True):
        for (setting, series), points in curves.items():
            style = _STYLES.get(series, {})
            if "color" not in style:
                style = style | {"color": colours.setdefault(setting or series, _COLOURS[len(colours) % len(_COLOURS)])}
            label = f"{series}, {setting}" if setting and series != "proven bound" else series
            (legend[label],) = axes.plot(sorted(points), [fmean(points[x]) for x in sorted(points)], lw=1.3, **style)
        axes.set(xlabel=experiment.x_label, ylabel=quantity, xscale="log" if experiment.log_x else "linear")
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.grid(alpha=0.25)
    labels = sorted(legend, key=lambda label: "color" in _STYLES.get(label, {}))
    figure.legend([legend[label] for label in labels], labels, loc="outside right center", frameon=False)
    figure.suptitle(f"{experiment.title} (mean of {seeds} seed{'s' * (seeds > 1)})")
    figure.savefig(path, dpi=90)


def plot_topology(state: NetworkState, path: Path) -> list[tuple[str, str, float, float, str]]:
    """Plot the layout, and return each entry's id, role, position and node."""
    allocation, (figure, (axes,)) = solve(state), _new_figure(1)
    spot = {node.id: node.position.east_north for node in state.nodes if node.position}
    spot |= {device.id: device.position.east_north for device in state.devices if device.position}
    busiest_bps = max((link.flow_bps for link in allocation.links), default=1)
    for device in allocation.devices:
        axes.plot(*zip(spot[device.id], spot[device.node], strict=True), color="#bbbbbb", lw=0.7)
    for link in allocation.links:
        ends = zip(spot[link.sender], spot[link.receiver], strict=True)
        axes.plot(*ends, color=_COLOURS[1], lw=0.6 + 3 * link.flow_bps / busiest_bps)
    rows = [(node.id, str(node.role), *spot[node.id], "") for node in state.nodes]
    rows += [(device.id, "device", *spot[device.id], device.node) for device in allocation.devices]
    for role, (marker, colour) in _MARKS.items():
        places = [row[2:4] for row in rows if row[1] == role]
        axes.plot(*zip(*places, strict=True), marker, color=colour, markersize=8, label=role.replace("_", " "))
    axes.plot([], [], color=_COLOURS[1], label="mesh link, by load")
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal", title="Our layout, with the certified allocation")
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=90)
    return rows
