"""Fit the scales of the process to a survey, by the greatest posterior density."""

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from ssp_propagation.paths import Floats, Ints
from ssp_propagation.process import LAW_SIGMAS, Process, Samples, Scales, decay, invert, number_rows

WHOLE_SAMPLES = 400
"""A survey of up to this size is fitted whole. A larger one is fitted on blocks, whose likelihoods are multiplied."""
BLOCKS = 10
BLOCK_SAMPLES = 240
BLOCK_RECEIVERS = 6
"""A block keeps to about this many receivers, so that it holds many places for each."""
LOG_SPREADS = np.array(Scales(0.7, 1.2, 0.7, 1.2, 0.7, 1.2, 0.7, 0.8, 0.5, 0.7, 0.7))
"""Each scale's prior is log-normal, with this standard deviation."""


def fit(samples: Samples) -> Process:
    middle_decades = float(samples.links.decades.mean())
    chosen = _choose_blocks(samples)
    blocks = [_Block(samples[rows], middle_decades) for rows in chosen]
    typical = np.log(_typical_scales(middle_decades))
    firmness = _times_counted(samples, chosen) / LOG_SPREADS**2

    def cost(log_scales: Floats) -> tuple[float, Floats]:
        values, gradients = zip(*(block.cost(Scales(*np.exp(log_scales))) for block in blocks), strict=True)
        away = log_scales - typical
        return sum(values) + float(firmness @ away**2) / 2, np.sum(gradients, axis=0) + firmness * away

    bounds = list(zip(typical - 4 * LOG_SPREADS, typical + 4 * LOG_SPREADS, strict=True))
    found = minimize(cost, typical, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxfun": 50, "ftol": 2e-5})
    return Process(Scales(*np.exp(found.x).tolist()), middle_decades)


def _typical_scales(middle_decades: float) -> Scales:
    """The priors' medians: 8 dB of shadowing, as is usual outdoors, over ranges that grow with the paths' length."""
    length_m = 100 * 10**middle_decades
    return Scales(
        place_db=3.5,
        place_m=length_m / 3,
        spot_db=3,
        spot_m=10,
        path_db=3.5,
        path_m=length_m / 8,
        view_db=3.5,
        view_rad=0.7,
        receiver_db=6,
        receiver_slope_db=4,
        noise_db=3.5,
    )


def _times_counted(samples: Samples, blocks: list[Ints]) -> Floats:
    """How often the blocks repeat the evidence for each scale. Its prior must count as often."""

    def repeats(parts: list[Ints]) -> float:
        together = np.concatenate(parts)
        return len(together) / len(np.unique(together))

    receivers = repeats([np.unique(samples.links.node[rows]) for rows in blocks])
    times = Scales(*[repeats(blocks)] * len(LOG_SPREADS))
    return np.array(times._replace(receiver_db=receivers, receiver_slope_db=receivers))


def _choose_blocks(samples: Samples) -> list[Ints]:
    """Draw from areas of many sizes, from the whole survey down to a neighbourhood, so that every range shows."""
    if len(samples) <= WHOLE_SAMPLES:
        return [np.arange(len(samples))]
    random = np.random.default_rng(0)
    xyz_m, node = samples.links.xyz_m, samples.links.node
    place = number_rows(xyz_m)
    count = min(BLOCKS, 2 * len(samples) // BLOCK_SAMPLES)
    blocks = []
    for size in np.geomspace(len(samples), min(len(samples), 4 * BLOCK_SAMPLES), count).round().astype(int):
        apart_m = np.linalg.norm(xyz_m - xyz_m[random.integers(len(samples))], axis=1)
        rows = np.argsort(apart_m, kind="stable")[:size]
        turn = random.permutation(node.max() + 1)[node[rows]]
        last_turn = max(np.unique(turn)[:BLOCK_RECEIVERS][-1], np.sort(turn)[BLOCK_SAMPLES])
        rows = rows[turn <= last_turn]
        by_place = np.argsort(random.permutation(place.max() + 1)[place[rows]], kind="stable")
        blocks.append(rows[by_place[:BLOCK_SAMPLES]])
    return blocks


class _Block:
    def __init__(self, samples: Samples, middle_decades: float) -> None:
        links = samples.links
        self.excess_db = samples.excess_db
        self.apart_m = cdist(links.xyz_m, links.xyz_m)
        self.fixed = (links.terms * LAW_SIGMAS**2) @ links.terms.T + np.diag(samples.repeat_db2)
        self.own = np.nonzero(links.node[:, None] == links.node)
        self.own_apart_m = self.apart_m[self.own]
        self.own_apart_rad = cdist(links.view, links.view)[self.own]
        self.own_slopes = np.outer(links.decades - middle_decades, links.decades - middle_decades)[self.own]

    def cost(self, s: Scales) -> tuple[float, Floats]:
        """The negative log likelihood, and its gradient in the scales' logarithms: tr((K⁻¹ - ααᵀ) dK) / 2, α = K⁻¹y."""
        place, spot = decay(self.apart_m, s.place_db, s.place_m), decay(self.apart_m, s.spot_db, s.spot_m)
        path, view = decay(self.own_apart_m, s.path_db, s.path_m), decay(self.own_apart_rad, s.view_db, s.view_rad)
        slopes = s.receiver_slope_db**2 * self.own_slopes
        covariance = self.fixed + place + spot
        covariance[self.own] += path + view + slopes + s.receiver_db**2
        covariance[np.diag_indices_from(covariance)] += s.noise_db**2
        inverse, log_determinant = invert(covariance)
        weights = inverse @ self.excess_db
        pull = inverse - np.outer(weights, weights)
        own_pull = pull[self.own]
        gradient = []
        for term, apart, reach in (
            (pull * place, self.apart_m, s.place_m),
            (pull * spot, self.apart_m, s.spot_m),
            (own_pull * path, self.own_apart_m, s.path_m),
            (own_pull * view, self.own_apart_rad, s.view_rad),
        ):
            gradient += [term.sum(), term.ravel() @ apart.ravel() / reach / 2]
        gradient += [own_pull.sum() * s.receiver_db**2, own_pull @ slopes, pull.trace() * s.noise_db**2]
        return (float(weights @ self.excess_db) + log_determinant) / 2, np.array(gradient)
