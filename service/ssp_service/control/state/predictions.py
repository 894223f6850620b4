"""Keeping a device's modelled gains when one node reports it, and dropping predictions that a move has outdated.

A device that has any gain of its own no longer follows the path-loss law. So what the law gave it is written into its
`predicted_gains`, with no deviation, and a measurement then replaces that of its own node alone.
"""

import math
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json

from ssp_documents.nodes import EARTH_RADIUS_M
from ssp_documents.state import Access
from ssp_service.control.network import Entry, StoredNetwork, role_of
from ssp_service.control.state.antennas import Fields, off_beam_db, own_gain_db
from ssp_service.control.state.links import is_prediction
from ssp_service.records import compact

MOVE_M = 30
"""A position that stays this close to where the predictions were made is taken for the scatter of a satellite fix."""
_STRONGEST = {"router": 24, "base_station": 8}
"""How many of the law's gains are written down, so that a record does not grow with the network."""
Predictions = dict[str, Any]


def _point_m(position: str) -> tuple[float, float, float]:
    given = from_json(position)
    if "lat" not in given:
        return given["x_m"], given["y_m"], 0
    lat, lon = math.radians(given["lat"]), math.radians(given["lon"])
    across_m = EARTH_RADIUS_M * math.cos(lat)
    return across_m * math.cos(lon), across_m * math.sin(lon), EARTH_RADIUS_M * math.sin(lat)


def has_moved(entry: Entry, old_position: str | None) -> bool:
    """For a node or a device. Its `anchor` keeps the position from before any small steps, so that those add up."""
    position = entry["fields"].get("position")
    if not (position and old_position) or position == old_position:
        return False
    anchor = entry.pop("anchor", old_position)
    if is_near := math.dist(_point_m(anchor), _point_m(position)) <= MOVE_M:
        entry["anchor"] = anchor
    return not is_near


def drop_predicted_links(net: StoredNetwork, node: str) -> None:
    net.links.expect(names := [name for other in net.nodes.all() for name in (f"{node}\n{other}", f"{other}\n{node}")])
    net.links.update({name: None for name in names if is_prediction(net.links.get(name) or "")})


def _predictions(device: Entry) -> Predictions:
    return dict(from_json(device["fields"].get("predicted_gains", "{}")))


class Law:
    """The network's path-loss law. It reads the nodes only if it is used."""

    def __init__(self, net: StoredNetwork) -> None:
        self._net = net

    def write_down(self, device: Entry) -> None:
        """Call it before giving a first gain to a device that follows the law."""
        if "gains" not in device and "predicted_gains" not in device["fields"] and (gains := self._strongest(device)):
            device["fields"]["predicted_gains"] = compact(gains)

    def after_own_move(self, device: Entry, fresh: Collection[str]) -> bool:
        """It keeps only the `fresh` predictions, or else takes the law's. Returns whether it had any others."""
        if not (old := _predictions(device)).keys() - fresh:
            return False
        new = {node: old[node] for node in fresh if node in old} or ("gains" in device and self._strongest(device))
        del device["fields"]["predicted_gains"]
        device["fields"] |= {"predicted_gains": compact(new)} if new else {}
        return True

    def after_move_of(self, nodes: Collection[str], device: Entry) -> None:
        if stale := (old := _predictions(device) if nodes else {}).keys() & nodes:
            kept = {node: gain for node, gain in old.items() if node not in stale}
            device["fields"]["predicted_gains"] = compact(kept | self._gains(device, stale, None))

    def _strongest(self, device: Entry) -> Predictions:
        return self._gains(device, from_json(device["fields"].get("allowed_nodes", "[]")), _STRONGEST)

    def _gains(self, device: Entry, nodes: Collection[str], strongest: Mapping[str, int] | None) -> Predictions:
        """To these nodes, and to so many of the strongest of each role."""
        fields = device["fields"]
        if "position" not in fields or not self._sites[0]:
            return {}
        (names, roles, points_m, antennas_dbi, sites), access = self._sites, self._access
        distance_m = np.maximum(np.linalg.norm(points_m - _point_m(fields["position"]), axis=1), access.min_distance_m)
        own_db = own_gain_db(fields)
        loss_db = access.path_loss_1km_db + access.path_loss_slope_db * np.log10(distance_m / 1000)
        for k in range(len(sites)) if "azimuth_deg" in fields else self._aimed:
            loss_db[k] += off_beam_db(fields, sites[k]) + off_beam_db(sites[k], fields)
        gains_db = np.clip(own_db + antennas_dbi - loss_db, -400, 0)
        ranked, picked = np.argsort(-gains_db), {k for k, name in enumerate(names) if name in nodes} if nodes else set()
        for role, most in (strongest or {}).items():
            picked.update(ranked[roles[ranked] == role][:most].tolist())
        return {names[k]: {"gain_db": round(float(gains_db[k]), 9), "sigma_db": 0} for k in sorted(picked)}

    @cached_property
    def _aimed(self) -> list[int]:
        return [k for k, fields in enumerate(self._sites[-1]) if "azimuth_deg" in fields]

    @cached_property
    def _access(self) -> Access:
        return Access.parse(self._net.settings.decoded().get("access", {}))

    @cached_property
    def _sites(self) -> tuple[list[str], NDArray[np.str_], NDArray[np.float64], NDArray[np.float64], list[Fields]]:
        self._net.settings.expect()
        nodes = {name: from_json(text) for name, text in self._net.nodes.all().items()}
        placed = {name: node for name, node in sorted(nodes.items()) if "position" in node["fields"]}
        return (
            list(placed),
            np.array([role_of(node) for node in placed.values()]),
            np.array([_point_m(node["fields"]["position"]) for node in placed.values()]),
            np.array([own_gain_db(node["fields"]) for node in placed.values()]),
            [node["fields"] for node in placed.values()],
        )
