"""Plot the benefit of each step of the budget, beside a map of the chosen sites."""

from functools import partial
from statistics import median
from typing import Any

from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ssp_documents.placement import Costs
from ssp_documents.units import in_round_figures
from ssp_reports.plots.axes import BLUE, GREEN, GREY, ORANGE, as_map, scatter
from ssp_reports.sections.assumptions import objective_of
from ssp_reports.views.placement import PlacementView
from ssp_reports.views.placement_text import what_to_build

_MOST_LABELS = 25


def draw(view: PlacementView) -> Figure:
    built, placement = view.state, view.placement
    figure = Figure(figsize=(12, 6), layout="constrained")
    charts = ["served", "score", *["total"] * bool(placement.costs)]
    panels = figure.subplot_mosaic([[name, "map"] for name in charts], width_ratios=[2, 3])
    if placement.costs:
        figure.set_figheight(8.5)
        _draw_costs(panels["total"], placement.costs, placement.served)
    curve, has_batteries = placement.curve, view.after.battery_changes_a_year is not None
    scores = [(step.battery_changes_a_year or 0) if has_batteries else step.value for step in curve]
    score = "Battery changes a year, of the served" if has_batteries else f"Objective: {objective_of(built)}"
    if same := view.after.compared_devices:
        scores, score = (
            [step.compared_changes_a_year or 0 for step in curve],
            f"Changes a year, same {same:,} batteries",
        )
    for name, values, label in (
        ("served", [step.served for step in curve], "Devices served"),
        ("score", scores, score),
    ):
        panels[name].plot([step.cost for step in curve], values, "o-", color=BLUE, markersize=4)
        panels[name].set(ylabel=label, xlabel="Cost", ylim=(min(0, *values), None))
        panels[name].xaxis.set_major_locator(MaxNLocator(integer=True))
        panels[name].grid(alpha=0.25)
    panels["served"].axhline(len(built.devices), color=GREY, linestyle=":")
    panels["served"].set_ylim(0, 1.05 * len(built.devices))
    _draw_map(panels["map"], view)
    served = f"{placement.served:,} of {len(built.devices):,} devices"
    gap = "" if placement.costs else f", with a proven gap of {placement.gap:.2%}"
    figure.suptitle(f"Build {what_to_build(placement)}: {served} served{gap}")
    return figure


def _draw_costs(axes: Any, costs: Costs, served: int) -> None:
    axes.plot([point.built for point in costs.curve], [point.total for point in costs.curve], color=BLUE)
    chosen = f"Chosen: {in_round_figures(costs.total)}"
    for label, points, style in (
        ("Serves fewer", [p for p in costs.curve if p.served < served], {"color": "white", "edgecolors": BLUE}),
        ("Serves as many", [p for p in costs.curve if p.served >= served], {"color": BLUE}),
        (chosen, [p for p in costs.curve if p.is_chosen], {"color": ORANGE, "s": 90}),
    ):
        if points:
            axes.scatter([p.built for p in points], [p.total for p in points], label=label, zorder=3, **style)
    axes.set(xlabel="Sites built", ylabel=f"Total cost over {costs.years:g} years", ylim=(0, None))
    if max(point.total for point in costs.curve) > 10 * costs.total > 0:
        axes.set_ylim(0, 4 * costs.total)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.25)
    axes.legend(frameon=False, fontsize=8)


def _draw_map(axes: Any, view: PlacementView) -> None:
    built, placement, unserved = view.state, view.placement, set(view.placement.unserved)
    at = {node.id: node.position.east_north for node in built.nodes if node.position}
    size, dots = 5 if len(built.devices) > 300 else 16, partial(scatter, axes)
    dots("Device", (d for d in built.devices if d.id not in unserved), s=size, color=GREEN, alpha=0.6, linewidths=0)
    dots("Unserved", (d for d in built.devices if d.id in unserved), s=22, color=ORANGE, marker="x", zorder=3)
    # Candidates far from everything else would only shrink the map.
    limits, candidates = axes.dataLim.frozen(), (n for n in built.nodes if n.role == "candidate")
    dots("Candidate", candidates, s=3 * size, color=GREY, marker="+", linewidths=0.6, zorder=0)
    axes.dataLim.set(limits)
    lines = [(at[i], at[j]) for i, j in placement.links if i in at and j in at]
    axes.add_collection(LineCollection(lines, colors=BLUE, linewidths=0.8, alpha=0.7))
    dots("Router today", view.old_routers, s=30, color="#333333")
    dots("Build", (n for n in built.nodes if n.id in view.chosen), s=50, color=BLUE, edgecolors="white", zorder=4)
    base_stations = (node for node in built.nodes if node.role == "base_station")
    dots("Base station", base_stations, s=110, color="black", marker="^", zorder=5)
    for step, name in enumerate(placement.chosen[:_MOST_LABELS], start=1):
        if name in at:
            axes.annotate(str(step), at[name], (4, 4), textcoords="offset points", fontsize=8, zorder=6)
    latitudes = [position.lat for *_, position in built.positions() if position.lat is not None]
    as_map(axes, median(latitudes) if latitudes else None, "datalim")
    if axes.get_legend_handles_labels()[0]:
        title = {"title": "Numbers give the order to build in", "title_fontsize": 8}
        axes.legend(frameon=False, ncols=6, loc="lower center", bbox_to_anchor=(0.5, 1), fontsize=8, **title)
