"""Say where the gains that a device relies on come from: a measurement, a prediction or a path-loss law."""

from functools import cached_property
from itertools import pairwise
from typing import Literal

from ssp_documents.allocation import ServedDevice
from ssp_documents.base import Document
from ssp_documents.state import Device, NetworkState
from ssp_solver.radio.propagation import GainTable, Source, access_table, mesh_table

SourceName = Literal["measured", "predicted", "law"]
_NAMES: dict[int, SourceName] = {Source.MEASURED: "measured", Source.PREDICTED: "predicted", Source.LAW: "law"}


class GainOrigin(Document):
    sender: str
    receiver: str
    source: SourceName
    gain_db: float
    """The level that is planned for, before the fade margin."""
    median_db: float | None = None
    """Of a prediction."""
    sigma_db: float | None = None
    """Of a prediction."""
    sentence: str


class Origins:
    def __init__(self, state: NetworkState) -> None:
        self._state, self._nodes = state, [node for node in state.nodes if node.is_on_air]
        self._column = {node.id: k for k, node in enumerate(self._nodes)}

    @cached_property
    def _mesh(self) -> GainTable:
        return mesh_table(self._nodes, self._state.mesh)

    def of_device(self, device: Device) -> dict[str, GainOrigin]:
        """By node, for each one that hears it, whether or not it is allowed to serve it."""
        table = access_table([device.model_copy(update={"allowed_nodes": None})], self._nodes, self._state.access)
        return self._of_row(table, 0, device.id, list(self._column))

    def of_routes(self, orders: ServedDevice) -> list[GainOrigin]:
        """For each mesh hop, once."""
        hops = dict.fromkeys(hop for route in orders.routes for hop in pairwise(route.path))
        return [
            origin
            for sender, receiver in hops
            if sender in self._column and receiver in self._column
            for origin in self._of_row(self._mesh, self._column[sender], sender, [receiver]).values()
        ]

    def _of_row(self, table: GainTable, row: int, sender: str, receivers: list[str]) -> dict[str, GainOrigin]:
        own = GainTable(table.median_db[row], table.sigma_db[row], table.source[row])
        reliability = self._state.policy.reliability
        planned_db, found = own.planned_db(reliability), {}
        for receiver in receivers:
            if not (source := _NAMES.get(own.source[k := self._column[receiver]])):
                continue
            median_db, sigma_db = (own.median_db[k], own.sigma_db[k]) if source == "predicted" else (None, None)
            how = f"is {planned_db[k]:.1f} dB, {'as measured' if source == 'measured' else 'by the path-loss law'}"
            if source == "predicted":
                how = (
                    f"is predicted: {median_db:.1f} dB, with a standard deviation of {sigma_db:.1f} dB. The plan "
                    f"takes {planned_db[k]:.1f} dB, which it reaches with a chance of {100 * reliability:g}%"
                )
            found[receiver] = GainOrigin(
                sender=sender,
                receiver=receiver,
                source=source,
                gain_db=planned_db[k],
                median_db=median_db,
                sigma_db=sigma_db,
                sentence=f"The gain from {sender} to {receiver} {how}.",
            )
        return found
