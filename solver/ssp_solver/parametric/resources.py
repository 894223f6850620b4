"""The convex programmes of the inner step, in CVXPY: power and sub-channels alone, or jointly with the routing."""

import numpy as np

from ssp_solver.arrays import Floats
from ssp_solver.backends.libraries import cp
from ssp_solver.mesh.convex import MeshPolytope, solve_convex
from ssp_solver.parametric.relaxation import Region, Relaxation
from ssp_solver.radio.shannon import LN2

_FAINT_SNR = 1.0


class Resources:
    """Maximise Σ worth·rate − cost·p, where no rate exceeds its capacity. It is compiled once, and solved often.

    Exponential cones stall at the paper's SNRs, near 1e-4. So where even full power on one sub-channel stays below
    0 dB, ln(1 + x) becomes 2x / (2 + x), a second-order cone that lies below it by a share of x²/12.
    """

    def __init__(self, relaxation: Relaxation, with_mesh: bool) -> None:
        network, pairs = relaxation.network, len(relaxation.device)
        access = network.access
        self._full_w = network.max_power_w[relaxation.device]
        snr = self._full_w * relaxation.gain / (access.subchannel_hz * access.noise_w_per_hz)
        nats = np.minimum(snr, _FAINT_SNR)
        self._unit_bps = nats * access.subchannel_hz / LN2
        self._power, self._count, rate = cp.Variable(pairs), cp.Variable(pairs), cp.Variable(pairs)
        self._worth, self._cost, *self._bounds = (cp.Parameter(pairs) for _ in range(6))
        power, count = self._power, self._count
        owner = np.arange(len(network.device_ids))[:, None] == relaxation.device
        constraints = [power >= self._bounds[0], power <= self._bounds[1], owner @ power <= 1]
        if relaxation.whole:
            constraints += [count == self._bounds[2]]
        else:
            constraints += [count >= self._bounds[2], count <= self._bounds[3], cp.sum(count) <= access.subchannels]
        if len(faint := np.flatnonzero(snr < _FAINT_SNR)):
            # In these units, rate ≤ p·N / (N + snr·p/2), that is (p − rate)·(N/snr + p/2) ≥ p²/2.
            root = np.sqrt(snr[faint])
            loss = cp.multiply(power[faint] - rate[faint], 1 / root)
            room = cp.multiply(count[faint], 1 / root) + cp.multiply(power[faint], root / 2)
            constraints.append(cp.SOC(loss + room, cp.vstack([2**0.5 * power[faint], loss - room]), axis=0))
        if len(loud := np.flatnonzero(snr >= _FAINT_SNR)):
            # N·ln(1 + snr·p/N), with the factor snr taken out of the cone.
            scaled = cp.multiply(count[loud], 1 / snr[loud]) + power[loud]
            constraints.append(
                rate[loud] <= cp.multiply(count[loud], np.log(snr[loud])) - cp.rel_entr(count[loud], scaled)
            )
        if with_mesh and relaxation.link_sets:
            mesh = MeshPolytope(network.mesh, relaxation.link_sets)
            loads = (mesh.gather(relaxation.node) * (self._unit_bps / mesh.unit_bps)) @ rate
            constraints += [rate >= 0, *mesh.carries(loads)]
        self._rate = rate
        self._problem = cp.Problem(cp.Maximize(self._worth @ rate - self._cost @ power), constraints)

    def best(
        self, worth: Floats, cost: Floats, region: Region, time_limit_s: float
    ) -> tuple[Floats, Floats, Floats] | None:
        """Solve for each pair's power, count and rate, given a `worth` for each bit/s and a `cost` for each watt."""
        low, high = region.low, region.high
        scale = float((worth * high.flow_bps + cost * high.power_w).mean()) or 1.0
        self._worth.value, self._cost.value = worth * self._unit_bps / scale, cost * self._full_w / scale
        bounds = (low.power_w / self._full_w, high.power_w / self._full_w, low.count, high.count)
        for parameter, bound in zip(self._bounds, bounds, strict=True):
            parameter.value = bound
        if not solve_convex(self._problem, time_limit_s, rough_will_do=True):
            return None
        power_w = np.clip(self._power.value * self._full_w, low.power_w, high.power_w)
        count = np.clip(self._count.value, low.count, high.count)
        return power_w, count, np.maximum(self._rate.value, 0) * self._unit_bps
