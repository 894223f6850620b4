"""Lay out a map for SVG. Marks that fall on the same spot are drawn once, so a city's map stays small."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ssp_documents.allocation import AnyAllocation
from ssp_documents.lorawan import SPREADING_FACTORS
from ssp_documents.state import NetworkState, Node, Position
from ssp_documents.units import counted, si, some
from ssp_reports.blocks import Block, Section, Text
from ssp_reports.sections.chart import round_step
from ssp_reports.sections.ground import Ground, ground_of
from ssp_reports.sections.labels import Label, Pixel, labels_for
from ssp_solver.radio.propagation import EARTH_RADIUS_M, distances_m

_WIDTH, _MOST_HEIGHT, _LEAST_HEIGHT, _MARGIN, _SCALE_ROOM = 720, 620, 200, 36, 30
_LEAST_SPAN_M = 100
_MOST_SPOKES, _MOST_LABELS = 400, 250
_MOST_CANDIDATES = 150
_SHAPES = {
    "served": "h.01",
    **{f"served sf{factor}": "h.01" for factor in SPREADING_FACTORS},
    "likely": "h.01",
    "doubtful": "m-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0",
    "unserved": "m-4-4 8 8m0-8-8 8",
    "candidate": "m0-4 4 4-4 4-4-4z",
    "down": "m-5-5h10v10h-10zl10 10",
    "router": "m-5-5h10v10h-10z",
    "build": "m-6-6h12v12h-12z",
    "new-base": "m0-10 9 16h-18z",
    "base": "m0-10 9 16h-18z",
}
"""By kind of mark, from the bottom layer up. The shapes differ, so that they can be told apart in grey."""
_LEGEND = {
    "base": "Base station",
    "new-base": "Base station to build",
    "build": "Router to build",
    "router": "Existing router",
    "down": "Out of service",
    "candidate": "Site not built",
    "served": "Device served",
    **{f"served sf{factor}": f"SF{factor}" for factor in SPREADING_FACTORS},
    "likely": "Device likely to be served",
    "doubtful": "Device at risk",
    "unserved": "Device not served",
}


@dataclass(frozen=True)
class Map:
    macro: ClassVar[str] = "map"
    height: int
    spokes: str
    links: str
    layers: list[tuple[str, str]]
    """Each kind of mark, and its SVG path."""
    labels: list[Label]
    legend: list[tuple[str, str, str]]
    """The kind of mark, its shape and its name."""
    scale: tuple[int, str]
    up: str
    is_dense: bool
    ground: Ground | None


class _Projection:
    """Fits positions to the page, with the same scale in both directions."""

    def __init__(self, positions: Sequence[Position]) -> None:
        self._origin = positions[0]
        self._lon_scale = math.cos(math.radians(sum(one.lat or 0 for one in positions) / len(positions)))
        east, north = zip(*map(self._metres, positions), strict=True)
        self._centre_m = (max(east) + min(east)) / 2, (max(north) + min(north)) / 2
        width_m, height_m = (max(max(axis) - min(axis), _LEAST_SPAN_M) for axis in (east, north))
        self.pixels_per_m = min((_WIDTH - 2 * _MARGIN) / width_m, (_MOST_HEIGHT - 2 * _MARGIN) / height_m)
        self.height = max(round(height_m * self.pixels_per_m) + 2 * _MARGIN, _LEAST_HEIGHT)

    def _metres(self, position: Position) -> tuple[float, float]:
        east, north = position.east_north
        if position.lat is None:
            return east, north
        east = (east - self._origin.east_north[0] + 180) % 360 - 180
        return EARTH_RADIUS_M * math.radians(east) * self._lon_scale, EARTH_RADIUS_M * math.radians(north)

    def pixel(self, position: Position, cell: int = 1) -> Pixel:
        east_m, north_m = self._metres(position)
        x = _WIDTH / 2 + (east_m - self._centre_m[0]) * self.pixels_per_m
        y = self.height / 2 - (north_m - self._centre_m[1]) * self.pixels_per_m
        return cell * round(x / cell), cell * round(y / cell)


def first_nodes(allocation: AnyAllocation) -> dict[str, str]:
    """The node that each served device is drawn to. A LoRaWAN device belongs to none, so it is its strongest."""
    heard = {one.id: one.heard_by if hasattr(one, "heard_by") else [one.node] for one in allocation.devices}
    return {name: nodes[0] for name, nodes in heard.items() if nodes}


def spreading_factors(allocation: AnyAllocation) -> dict[str, int]:
    """Of the served devices. Empty unless the access is LoRaWAN."""
    return {one.id: one.spreading_factor for one in allocation.devices if hasattr(one, "spreading_factor")}


def map_section(
    state: NetworkState,
    unserved: Collection[str],
    *,
    links: Iterable[tuple[str, str]] = (),
    node_of: Mapping[str, str] | None = None,
    factors: Mapping[str, int] | None = None,
    to_build: Sequence[str] = (),
    likely: Collection[str] = (),
    at_risk: Collection[str] = (),
    risk: str = _LEGEND["doubtful"],
    named_first: Sequence[str] = (),
) -> Section:
    """`node_of` is from `first_nodes`, and `factors` from `spreading_factors`. `risk` names the devices `at_risk`."""
    sites = [one.position for one in state.nodes if one.position]
    placed = {one.id: one.position for one in state.devices if one.position}
    remote = _remote(sites, placed)
    placed = {name: position for name, position in placed.items() if name not in remote}
    positions = [*sites, *placed.values()]
    if not positions:
        return Section("Map", [Text("There is no map, because no site or device has a position.")])
    view, is_dense, new = _Projection(positions), len(state.devices) > _MOST_SPOKES, set(to_build)
    nodes = {node.id: view.pixel(node.position) for node in state.nodes if node.position}
    devices = {name: view.pixel(position, 3 if is_dense else 1) for name, position in placed.items()}
    kinds = {node.id: _kind(node, new) for node in state.nodes if node.position}
    marks: dict[str, dict[Pixel, None]] = {kind: {} for kind in _SHAPES}
    for name, pixel in nodes.items():
        marks[kinds[name]][pixel] = None
    if hidden := len(marks["candidate"]) > _MOST_CANDIDATES:
        marks["candidate"] = {}
    unserved, likely, at_risk = set(unserved) - set(likely), set(likely), set(at_risk)
    for name, pixel in devices.items():
        served = f"served sf{factors[name]}" if factors and name in factors else "served"
        doubt = "likely" if name in likely else "doubtful" if name in at_risk else served
        marks["unserved" if name in unserved else doubt][pixel] = None

    spokes = "" if is_dense else _lines((devices.get(one), nodes.get(node)) for one, node in (node_of or {}).items())
    relays = _lines((nodes.get(sender), nodes.get(receiver)) for sender, receiver in links)
    legend = [(kind, _SHAPES[kind], name) for kind, name in (_LEGEND | {"doubtful": risk}).items() if marks[kind]]
    legend += [("links", "m-10 0h20", "Relay link")] * bool(relays)
    legend += [("spokes", "m-10 0h20", "To its strongest gateway" if state.access.lorawan else "Device's link")] * bool(
        spokes
    )
    order = ("new-base", "build", "base", "router", "down", *(() if hidden else ("candidate",)))
    drawn = [name for kind in order for name in nodes if kinds[name] == kind]
    first = [name for name in dict.fromkeys([*to_build, *named_first, *drawn]) if name in nodes]
    named = [(name, nodes[name], kinds[name] == "candidate") for name in first[: max(_MOST_LABELS, len(to_build))]]
    lost = [(name, pixel, True) for name, pixel in devices.items() if name in unserved]
    relief = state.provenance.relief if state.provenance else None
    scale_m = round_step(70 / view.pixels_per_m)
    drawing = Map(
        height=view.height + _SCALE_ROOM,
        spokes=spokes,
        links=relays,
        layers=[(kind, "".join(f"M{x} {y}{_SHAPES[kind]}" for x, y in at)) for kind, at in marks.items() if at],
        labels=labels_for(named + lost * (len(lost) <= 5), [nodes[name] for name in drawn], (_WIDTH, view.height)),
        legend=legend,
        scale=(round(scale_m * view.pixels_per_m), si(scale_m, "m")),
        up="y" if positions[0].lat is None else "North",
        is_dense=is_dense,
        ground=ground_of(relief, view.pixel) if relief and relief.south_west.kind == positions[0].kind else None,
    )
    blocks: list[Block] = [drawing]
    if hidden:
        blocks.append(Text("The sites that are not built are too many to draw."))
    if unnamed := len(drawn) - len(named):
        blocks.append(Text(f"There is no room for the names of {counted(unnamed, 'more site')}."))
    if remote:
        far = [f"{name} ({si(far_m, 'm')}{', not served' * (name in unserved)})" for name, far_m in remote.items()]
        blocks.append(Text(f"Beyond the map's edge, with the distance to the nearest site: {some(far)}."))
    missing = {"device": len(state.devices) - len(devices) - len(remote), "site": len(state.nodes) - len(nodes)}
    if absent := " and ".join(counted(number, noun) for noun, number in missing.items() if number):
        blocks.append(Text(f"Not on the map, for lack of a position: {absent}. They count in every figure."))
    return Section("Map", blocks)


def _remote(sites: Sequence[Position], devices: Mapping[str, Position]) -> dict[str, float]:
    """Find the few devices that would shrink everything else, each with its distance to the nearest site."""
    if len(sites) < 2 or not devices:
        return {}
    nearest_m = distances_m(list(devices.values()), sites).min(axis=1)
    limit_m = max(distances_m(sites[:1], sites).max(), 3 * np.quantile(nearest_m, 0.9))
    return {name: float(far_m) for name, far_m in zip(devices, nearest_m, strict=True) if far_m > limit_m}


def _kind(node: Node, to_build: Collection[str]) -> str:
    if node.id in to_build:
        return "new-base" if node.role == "base_station" else "build"
    if node.role == "candidate":
        return "candidate"
    return "down" if not node.up else "base" if node.role == "base_station" else "router"


def _lines(ends: Iterable[tuple[Pixel | None, Pixel | None]]) -> str:
    return "".join(f"M{a[0]} {a[1]}L{b[0]} {b[1]}" for a, b in ends if a and b)
