"""LoRaWAN as a `Siting`: what each site, and each set of them, is worth to a device that has the air to itself."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ssp_documents.allocation import LorawanAllocation, LorawanDevice
from ssp_documents.state import NetworkState, ObjectiveKind
from ssp_documents.units import DAYS_A_YEAR, counted, some
from ssp_solver.arrays import Bools, Floats, Ints, row_batches
from ssp_solver.budget import Budget
from ssp_solver.lorawan.losses import is_unheard
from ssp_solver.lorawan.needs import Needs, strongest_db
from ssp_solver.lorawan.network import UNHEARD_DB, LorawanNetwork
from ssp_solver.lorawan.orders import order_in
from ssp_solver.lorawan.physics import RECEIVERS
from ssp_solver.lorawan.planning import plan_steadily
from ssp_solver.placement.protocol import Use, WorthTable
from ssp_solver.placement.survey import Estimates, built_at, can_take_devices
from ssp_solver.radio.propagation import access_table

_PAIRS_AT_ONCE = 500_000
_MOST_LOOK_UPS, _LEAST_RANKS = 100_000, 8


class LorawanSiting:
    objective: ObjectiveKind = "battery"
    slots = 0
    shortage = "frames collide or the mesh's airtime runs out"

    def __init__(self, estimates: Estimates, min_life_years: float | None) -> None:
        candidates = {node.id for node in estimates.state.nodes if node.role == "candidate"}
        self._network = network = LorawanNetwork.build(built_at(estimates.state, candidates))
        self.node_ids, self.device_ids, self.mesh = network.node_ids, network.device_ids, network.mesh
        self.required, self.weight = network.required, network.weight
        self._needs = Needs.of(network, (min_life_years or 0) * DAYS_A_YEAR)
        self._snr_db = _snr_db(estimates)
        self._snr_db[:, ~can_take_devices(estimates.state, self.mesh)] = UNHEARD_DB

    @property
    def combining(self) -> "LorawanSiting":
        return self

    def worth(self, slots: int, subchannel_price: float) -> WorthTable:
        return self._alone

    @cached_property
    def _alone(self) -> WorthTable:
        return self.worth_beside(np.zeros(len(self.node_ids), dtype=bool))

    def worth_with(self, active: Bools, device: Ints | None = None) -> Floats:
        device = self._network.everyone if device is None else device
        return -self._needs.least_cost(device, self._heard_db(device, active))

    def worth_beside(self, active: Bools, copies: int = 1) -> WorthTable:
        everyone, worth = self._network.everyone, np.empty(self._snr_db.shape, dtype=np.float32)
        least_db = self._needs.least_snr_db(everyone, self._heard_db(everyone, active), copies)
        for u, (falling_db, cost) in enumerate(zip(least_db, self._needs.cost, strict=True)):
            worth[u] = -cost[np.searchsorted(-falling_db[:-1], -self._snr_db[u])]
        worth[:, active] = self.worth_with(active)[:, None]
        return worth

    def ceiling(self, active: Bools, most: int) -> WorthTable:
        """A new node stands for any choice in which it is the device's strongest: it is joined by the next weaker.

        Where pairs are very many, a node takes the figure of a slightly stronger one.
        """
        most, everyone, others = min(most, RECEIVERS), self._network.everyone, np.flatnonzero(~active)
        worth = self.worth_beside(active, max(most, 1))
        if not len(others):
            return worth
        ranks = np.arange(len(others))
        if len(others) > (count := max(_LEAST_RANKS, _MOST_LOOK_UPS // len(everyone))):
            ranks = np.unique(np.geomspace(1, len(others), count).astype(np.int64) - 1)
        column = np.searchsorted(ranks, np.arange(len(others)), side="right") - 1
        for rows in row_batches(len(everyone), len(others) // 8):
            device = everyone[rows]
            node = others[np.argsort(-self._snr_db[np.ix_(device, others)], axis=1)]
            falling_db, heard_db = self._snr_db[device[:, None], node], self._heard_db(device, active)
            cost = [self._needs.least_cost(device, np.hstack([heard_db, falling_db[:, k : k + most]])) for k in ranks]
            worth[device[:, None], node] = np.minimum(worth[device[:, None], node], -np.array(cost).T[:, column])
        return worth

    def stranded(self, found: LorawanAllocation, active: Bools, left: Sequence[Bools]) -> list[int]:
        hears, names = defaultdict[str, list[int]](list), np.array(self.node_ids, dtype=object)
        held = np.zeros(len(self.device_ids), dtype=np.int64)
        for one in found.devices:
            held[u := self._network.row[one.id]] = order_in(one)
            for node in one.heard_by:
                hears[node].append(u)

        def lost_with(nodes: Bools) -> int:
            device = np.unique([u for name in names[active & ~nodes] for u in hears[name]]).astype(np.int64)
            snr_db = self._heard_db(device, nodes)
            is_lost = is_unheard(self._network, device, held[device], snr_db)
            return int((is_lost | np.isinf(self._needs.least_cost(device, snr_db))).sum())

        return [*map(lost_with, left)]

    def _heard_db(self, device: Ints, active: Bools) -> Floats:
        return strongest_db(self._snr_db[np.ix_(device, active)])

    def capacity_price(self, found: LorawanAllocation) -> float:
        return 0.0

    def value_of(self, devices: Sequence[LorawanDevice]) -> float:
        rows = np.array([self._network.row[one.id] for one in devices], dtype=np.int64)
        return -float(self._network.cost(rows, np.array([*map(order_in, devices)], dtype=np.int64)).sum())

    def uses(self, found: LorawanAllocation) -> list[Use]:
        onward = defaultdict[str, set[str]](set)
        for route in found.gateway_routes or ():
            onward[route.path[0]].update(route.path[1:])
        return [Use(set(one.heard_by), {k for node in one.heard_by for k in onward[node]}) for one in found.devices]

    def after_failure(
        self, state: NetworkState, before: LorawanAllocation, gap: float, limit_s: float
    ) -> LorawanAllocation:
        return plan_steadily(state, before, Budget(gap, limit_s), improves=True)

    def remarks(self, found: LorawanAllocation, *, survive_failure: bool) -> list[str]:
        remarks = []
        if survive_failure and self._network.settings.survive == "none":
            remarks.append(
                "No order reaches a device that a failure has cut off, so a spare site helps only the devices that it "
                'hears already. Set access.lorawan.survive to "node", for orders that a second node hears.'
            )
        if names := found.unprotected:
            remarks.append(
                f"With these sites, no order meets access.lorawan.survive for {counted(len(names), 'device')}: "
                f"{some(names)}. That setting does not choose sites, but --survive-failure does."
            )
        return remarks


def _snr_db(estimates: Estimates) -> Floats:
    """What is planned for at 0 dBm, by device and node."""
    state, nodes = estimates.state, [node for node in estimates.state.nodes if node.up]
    gains_db, step = np.empty((len(state.devices), len(nodes))), max(1, _PAIRS_AT_ONCE // len(nodes))
    for rows in (slice(first, first + step) for first in range(0, len(state.devices), step)):
        gains_db[rows] = access_table(state.devices[rows], nodes, state.access).planned_db(state.policy.reliability)
    for rows in (slice(first, first + step) for first in range(0, len(estimates.devices), step)):
        estimated_db, device = estimates.planned_db(rows, nodes), estimates.devices[rows]
        gains_db[device] = np.where(np.isnan(estimated_db), gains_db[device], estimated_db)
    gains_db -= np.array([node.noise_dbm for node in nodes]) + state.access.fade_margin_db
    return np.maximum(gains_db, UNHEARD_DB, out=gains_db)
