"""Rank nodes by how well they hear a centre, which is how a proof names a clique with one id."""

import numpy as np

from ssp_solver.arrays import Floats, Ints


def nearest_first(gain: Floats) -> Ints:
    """For each node: itself, and then the others by falling gain. Gains within 0.001 dB tie, on any machine."""
    loss = np.round(-10 * np.log10(gain + 1e-300), 3)
    np.fill_diagonal(loss, -np.inf)
    return np.argsort(loss, axis=1, kind="stable")
