"""Pick the radio model for a network's devices. No other module of the methods names the kinds."""

import numpy as np

from ssp_solver.access.choices import Choices
from ssp_solver.access.ideal import IdealRadio
from ssp_solver.access.mixed import MixedRadios
from ssp_solver.access.protocol import RadioModel
from ssp_solver.access.tabled import TabledRadio
from ssp_solver.arrays import Floats
from ssp_solver.radio.network import IDEAL, Network


def radios_of(network: Network) -> RadioModel:
    """Return one radio model that covers every device of the network."""
    radios: dict[int, RadioModel] = {kind: TabledRadio(network, table) for kind, table in enumerate(network.tables)}
    if not radios or (network.radio == IDEAL).any():
        radios[IDEAL] = IdealRadio(network)
    return MixedRadios(network.radio, radios) if len(radios) > 1 else radios.popitem()[1]


def powers_w(network: Network, choices: Choices) -> Floats:
    """Return each row's least power, or 0 if it is left out."""
    power_w = np.zeros(len(choices))
    power_w[choices.is_served] = radios_of(network).power_w(choices.served)
    return power_w


def scores(network: Network, choices: Choices, power_w: Floats | None = None) -> Floats:
    """Return each row's term of the objective, at `power_w` or else at the least power for its rate."""
    terms, on = np.zeros(len(choices)), choices.served
    power_w = radios_of(network).power_w(on) if power_w is None else power_w[choices.is_served]
    efficiency = network.efficiency_bits_per_j(on.device, on.rate_bps, power_w)
    terms[choices.is_served] = network.score(on.device, efficiency)
    return terms
