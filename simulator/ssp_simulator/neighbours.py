"""The mesh gains that one node measures, and which of them are worth reporting."""

from collections.abc import Mapping

import numpy as np

from ssp_documents.state import NetworkState
from ssp_simulator.program import Program
from ssp_simulator.world import Truth, stated_mesh_gain_db

_WORTH_REPORTING_DB = 0.5
_MOST_OTHERS = 12
"""The most gains of unused links in one report. In a large mesh a node may hear a hundred routers."""
_RESOLUTION_DB = 0.01


class Neighbours:
    """Living routers send beacons while they have the band, and a node measures those that are above its noise."""

    def __init__(self, state: NetworkState, index: int) -> None:
        self._mesh, self._index, self._names = state.mesh, index, [node.id for node in state.nodes]
        self._is_router = np.array([node.role == "router" for node in state.nodes])
        self._reported_db = np.clip(stated_mesh_gain_db(state)[:, index], -400, 0)

    def news(self, truth: Truth, program: Program) -> dict[int, float]:
        """Gains to report, in dB by sender: every changed incoming link, and the unused links that changed most."""
        if truth.primary_is_on or not program.usable_hz:
            return {}
        gain_db = np.clip(truth.mesh_gain_db[:, self._index], -400, 0)
        moved_db = abs(gain_db - self._reported_db) * (truth.alive & self._is_router)
        in_use = np.isin(
            self._names, [link.sender for link in program.links if link.receiver == self._names[self._index]]
        )
        noise_w = self._mesh.noise_w_per_hz * min(program.widths_hz.values())
        audible = self._mesh.tx_power_w * 10 ** (gain_db / 10) >= noise_w
        others = np.flatnonzero(audible & ~in_use & (moved_db >= _WORTH_REPORTING_DB))
        senders = [
            *np.flatnonzero(in_use & (moved_db >= _RESOLUTION_DB)),
            *others[np.argsort(-moved_db[others])][:_MOST_OTHERS],
        ]
        return {int(k): round(float(gain_db[k]), 2) for k in senders}

    def mark_reported(self, gains_db: Mapping[int, float]) -> None:
        self._reported_db[list(gains_db)] = list(gains_db.values())
