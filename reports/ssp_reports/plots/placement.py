"""Plot the benefit of each step of the budget, beside a map of the chosen sites."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ssp_documents.placement import Costs
from ssp_documents.state import Device, Node
from ssp_documents.units import counted
from ssp_solver import NetworkState, Placement

_BLUE, _ORANGE, _GREEN, _GREY = "#0072b2", "#d55e00", "#009e73", "#999999"
_MOST_LABELS = 25


def draw(built: NetworkState, placement: Placement) -> Figure:
    figure = Figure(figsize=(12, 6), layout="constrained")
    charts = ["served", "score", *["total"] * bool(placement.costs)]
    panels = figure.subplot_mosaic([[name, "map"] for name in charts], width_ratios=[2, 3])
    if placement.costs:
        figure.set_figheight(8.5)
        _draw_costs(panels["total"], placement.costs, placement.served)
    curve, has_batteries = placement.curve, placement.curve[-1].battery_changes_a_year is not None
    scores = [(step.battery_changes_a_year or 0) if has_batteries else step.value for step in curve]
    score = "Battery changes a year, of the served" if has_batteries else f"Objective: {built.policy.objective}"
    for name, values, label in (
        ("served", [step.served for step in curve], "Devices served"),
        ("score", scores, score),
    ):
        panels[name].plot([step.cost for step in curve], values, "o-", color=_BLUE, markersize=4)
        panels[name].set(ylabel=label, xlabel="Cost", ylim=(min(0, *values), None))
        panels[name].xaxis.set_major_locator(MaxNLocator(integer=True))
        panels[name].grid(alpha=0.25)
    panels["served"].axhline(len(built.devices), color=_GREY, linestyle=":")
    panels["served"].set_ylim(0, 1.05 * len(built.devices))
    _draw_map(panels["map"], built, placement)
    served = f"{placement.served:,} of {len(built.devices):,} devices"
    figure.suptitle(
        f"{counted(len(placement.chosen), 'new router')}: {served} served, with a proven gap of {placement.gap:.2%}"
    )
    return figure


def _draw_costs(axes: Any, costs: Costs, served: int) -> None:
    axes.plot([point.built for point in costs.curve], [point.total for point in costs.curve], color=_BLUE)
    for label, points, style in (
        ("Serves fewer", [p for p in costs.curve if p.served < served], {"color": "white", "edgecolors": _BLUE}),
        ("Serves as many", [p for p in costs.curve if p.served >= served], {"color": _BLUE}),
        (f"The least: {costs.total:,.6g}", [p for p in costs.curve if p.is_chosen], {"color": _ORANGE, "s": 90}),
    ):
        if points:
            axes.scatter([p.built for p in points], [p.total for p in points], label=label, zorder=3, **style)
    axes.set(xlabel="Routers built", ylabel=f"Sites and {costs.years:g} years of visits", ylim=(0, None))
    if max(point.total for point in costs.curve) > 10 * costs.total > 0:
        axes.set_ylim(0, 4 * costs.total)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.25)
    axes.legend(frameon=False, fontsize=8)


def _draw_map(axes: Any, built: NetworkState, placement: Placement) -> None:
    chosen, unserved = set(placement.chosen), set(placement.unserved)
    spot = {node.id: node.position.east_north for node in built.nodes if node.position}

    size = 5 if len(built.devices) > 300 else 16

    def dots(label: str, things: Iterable[Node | Device], **style: Any) -> None:
        if points := [thing.position.east_north for thing in things if thing.position]:
            axes.scatter(*np.transpose(points), label=label, **style)

    dots("Device", (d for d in built.devices if d.id not in unserved), s=size, color=_GREEN, alpha=0.6, linewidths=0)
    dots("Unserved", (d for d in built.devices if d.id in unserved), s=22, color=_ORANGE, marker="x", zorder=3)
    # Candidates far from everything else would only shrink the map.
    limits, candidates = axes.dataLim.frozen(), (n for n in built.nodes if n.role == "candidate")
    dots("Candidate", candidates, s=3 * size, color=_GREY, marker="+", linewidths=0.6, zorder=0)
    axes.dataLim.set(limits)
    lines = [(spot[i], spot[j]) for i, j in placement.links if i in spot and j in spot]
    axes.add_collection(LineCollection(lines, colors=_BLUE, linewidths=0.8, alpha=0.7))
    dots("Router today", (n for n in built.nodes if n.role == "router" and n.id not in chosen), s=30, color="#333333")
    dots("Build", (n for n in built.nodes if n.id in chosen), s=50, color=_BLUE, edgecolors="white", zorder=4)
    dots(
        "Base station", (n for n in built.nodes if n.role == "base_station"), s=110, color="black", marker="^", zorder=5
    )
    for step, name in enumerate(placement.chosen[:_MOST_LABELS], start=1):
        if name in spot:
            axes.annotate(str(step), spot[name], (4, 4), textcoords="offset points", fontsize=8, zorder=6)
    latitudes = [position.lat for *_, position in built.positions() if position.lat is not None]
    axes.set_aspect(1 / max(math.cos(math.radians(np.median(latitudes))), 0.01) if latitudes else 1, "datalim")
    axes.set(xlabel="Longitude" if latitudes else "Metres east", ylabel="Latitude" if latitudes else "Metres north")
    axes.ticklabel_format(useOffset=False)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(
            title="Numbers give the order to build in",
            frameon=False,
            ncols=6,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            fontsize=8,
            title_fontsize=8,
        )
