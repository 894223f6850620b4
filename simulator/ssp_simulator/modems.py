"""Models of the rate that a mesh link gets from its SINR. Arrays have an element for each burst."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ssp_documents.mesh import MeshMode
from ssp_documents.state import NetworkState
from ssp_simulator.bursts import Burst
from ssp_simulator.program import Hop
from ssp_solver.arrays import Bools, Floats

TOLERANCE = 1e-5
"""Wider than an allocation's own, so that a plan which only just holds is not failed for its rounding."""


class Modem(Protocol):
    def rates_bps(self, bursts: Sequence[Burst], sinr: Floats) -> Floats:
        """The rate received during each burst."""

    def holds(self, bursts: Sequence[Burst], sinr: Floats) -> Bools:
        """Whether each burst delivers what was planned."""


class ModeModem:
    """Sends in the ordered mode. A whole burst arrives if the SINR meets the mode's threshold; else nothing."""

    def __init__(self, modes: Sequence[MeshMode]) -> None:
        self._modes = {mode.name: mode for mode in modes}

    def _modes_of(self, bursts: Sequence[Burst]) -> list[MeshMode | None]:
        return [self._modes.get(burst.send.mode) if burst.send else None for burst in bursts]

    def rates_bps(self, bursts: Sequence[Burst], sinr: Floats) -> Floats:
        bps_per_hz = np.array([mode.bps_per_hz if mode else 0 for mode in self._modes_of(bursts)])
        return np.where(self.holds(bursts, sinr), bps_per_hz * [burst.width_hz for burst in bursts], 0)

    def holds(self, bursts: Sequence[Burst], sinr: Floats) -> Bools:
        needed_db = np.array([mode.snr_db if mode else np.inf for mode in self._modes_of(bursts)])
        return np.asarray(sinr >= 10 ** (needed_db / 10) * (1 - TOLERANCE))


class IdealModem:
    """Adapts instantly to Shannon's rate, W·log2(1 + SINR). A link holds if its bursts add up to its flow."""

    def __init__(self, max_bps_per_hz: float | None) -> None:
        self._max_bps_per_hz = max_bps_per_hz or np.inf

    def rates_bps(self, bursts: Sequence[Burst], sinr: Floats) -> Floats:
        bps_per_hz = np.minimum(np.log1p(sinr) / np.log(2), self._max_bps_per_hz)
        return np.asarray(bps_per_hz * [burst.width_hz for burst in bursts])

    def holds(self, bursts: Sequence[Burst], sinr: Floats) -> Bools:
        carried_bps = mean_rates_bps(bursts, self.rates_bps(bursts, sinr))
        return np.array([carried_bps[burst.hop] >= burst.flow_bps * (1 - TOLERANCE) for burst in bursts])


def modem_for(state: NetworkState) -> Modem:
    return ModeModem(state.mesh.mode_list) if state.is_physical else IdealModem(state.mesh.max_bps_per_hz)


def mean_rates_bps(bursts: Sequence[Burst], rates_bps: Floats) -> dict[Hop, float]:
    """Each link's mean rate over the frame."""
    means_bps: dict[Hop, float] = defaultdict(float)
    for burst, rate_bps in zip(bursts, rates_bps.tolist(), strict=True):
        means_bps[burst.hop] += burst.share * rate_bps
    return dict(means_bps)
