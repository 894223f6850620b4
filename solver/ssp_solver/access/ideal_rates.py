"""Find the best rate for an ideal radio at one node on n sub-channels.

Write x for the spectral efficiency in nats, B = n·W, and c = P_c·g / (η·B·N0). Then

    rate = x·B / (slots·ln 2)        EE = g / (η·N0·ln 2) · x / D(x),   with D(x) = e^x − 1 + c.

EE rises to one peak, and both EE and ln EE are concave up to it. So the best rate at any price is a single root.
"""

from dataclasses import dataclass

import numpy as np

from ssp_documents.state import ObjectiveKind
from ssp_solver.arrays import Floats, Ints
from ssp_solver.radio.network import Network
from ssp_solver.radio.objective import OBJECTIVES
from ssp_solver.radio.shannon import LN2

_MOST_NEWTON_STEPS = 60


@dataclass(frozen=True)
class ShannonCurves:
    """The objective's term as a function of the rate, for rows of (device, node, count)."""

    objective: ObjectiveKind
    stake: Floats
    overhead: Floats
    bps_per_nat: Floats
    ceiling_bits_per_j: Floats
    """g / (η·N0·ln 2): the limit of efficiency as the power goes to 0, with no circuit power."""
    circuit: Floats
    """c: the circuit power, as an SNR."""
    least_bps: Floats
    most_bps: Floats

    @classmethod
    def of(cls, network: Network, device: Ints, node: Ints, count: Ints) -> "ShannonCurves":
        bandwidth_hz = count * network.access.subchannel_hz
        snr_hz_per_w = network.gain[device, node] / (network.amplifier_factor[device] * network.access.noise_w_per_hz)
        return cls(
            objective=network.objective,
            stake=network.stake[device],
            overhead=network.overhead[device],
            bps_per_nat=bandwidth_hz / (network.slots * LN2),
            ceiling_bits_per_j=snr_hz_per_w / LN2,
            circuit=network.circuit_power_w[device] * snr_hz_per_w / bandwidth_hz,
            least_bps=network.least_rate_bps[device],
            most_bps=network.reach_bps(device, node, count),
        )

    def score(self, rate_bps: Floats) -> Floats:
        x = rate_bps / self.bps_per_nat
        efficiency = self.ceiling_bits_per_j * x / (np.expm1(x) + self.circuit)
        return self.stake * OBJECTIVES[self.objective].utility(efficiency) - self.overhead

    def slope_and_curvature(self, rate_bps: Floats) -> tuple[Floats, Floats]:
        """Return the first two derivatives of `score`."""
        x = rate_bps / self.bps_per_nat
        draw = np.expm1(x) + self.circuit
        growth = np.exp(x) / draw
        height = self.ceiling_bits_per_j / draw
        rise, bend = height * (1 - x * growth), -height * growth * (x + 2 * (1 - x * growth))
        first, second = OBJECTIVES[self.objective].slope_and_curvature(height * x)
        slope = self.stake * first * rise / self.bps_per_nat
        return slope, self.stake * (first * bend + second * rise**2) / self.bps_per_nat**2

    def best_rate_bps(self, price: Floats | float) -> Floats:
        """Maximise score − price·rate. Where the least rate is out of reach, return the highest reachable rate."""
        c, low, high = self.circuit, self.least_bps / self.bps_per_nat, self.most_bps / self.bps_per_nat
        # Under `battery`, a device with a stake has a fixed load, so it wants the peak, as under `efficiency`.
        fair, stake = self.objective == "fair", np.where(self.stake > 0, self.stake, 1)
        q = price * self.bps_per_nat / (stake if fair else stake * self.ceiling_bits_per_j)
        # The root of h = D − x·e^x − q·D² (for `fair`, − q·x·D). As h is concave and falling, Newton's method
        # comes down on it without overshooting from any start on its right. These three bounds are such starts.
        tiny_q = np.maximum(q, 1e-200)
        priced = 1 / tiny_q if fair else np.log1p(np.maximum(np.sqrt(c / tiny_q) - c, 0))
        x = np.minimum(np.minimum(np.sqrt(2 * c), 1 + np.log1p(c / np.e)), priced)
        low = np.minimum(low, high)
        x = np.maximum(np.minimum(x, high), low)
        for _ in range(_MOST_NEWTON_STEPS):
            rise = np.expm1(x)
            draw, x_exp = rise + c, x * (rise + 1)
            if fair:
                step = (draw - x_exp - q * x * draw) / (x_exp + q * (draw + x_exp))
            else:
                step = (draw - x_exp - q * draw * draw) / (x_exp + 2 * q * draw * (rise + 1))
            x, before = np.maximum(x + np.minimum(step, 0), low), x
            # Convergence is quadratic, and the profit is flat at its top: this leaves an error near 1e-16.
            if not (before - x > 1e-4 * x).any():
                break
        return np.asarray(np.minimum(np.maximum(x * self.bps_per_nat, self.least_bps), self.most_bps))
