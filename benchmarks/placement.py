"""`place` beside two plain ways to choose sites. Each choice is scored by a full solve."""

import time
from collections.abc import Callable

import numpy as np
from scipy.cluster.vq import kmeans2, vq

from benchmarks.solver import State, peak_mb
from ssp_solver import NetworkState, place, solve
from ssp_solver.placement.search import Choice
from ssp_solver.placement.sites import Sites
from ssp_solver.placement.survey import Estimates
from ssp_solver.placing import with_routers_at


def _ours(state: NetworkState, budget: int) -> tuple[list[str], str]:
    placement = place(state, budget)
    return placement.chosen, f"{placement.gap:.2%}"


def _greedy(state: NetworkState, budget: int) -> tuple[list[str], str]:
    sites = Sites.of(Estimates.of(state))
    steps = Choice(sites, sites.worth(sites.network.slots, 0.0)).grow(budget)
    return [sites.network.node_ids[site] for step in steps for site in step], "–"


def _k_means(state: NetworkState, budget: int) -> tuple[list[str], str]:
    candidates = [node for node in state.nodes if node.role == "candidate"]
    centres, _ = kmeans2(np.array([device.position.east_north for device in state.devices]), budget, minit="++", seed=1)
    nearest, _ = vq(centres, np.array([node.position.east_north for node in candidates]))
    return [candidates[k].id for k in np.unique(nearest)], "–"


WAYS: dict[str, Callable[[NetworkState, int], tuple[list[str], str]]] = {
    "**ssp place**": _ours,
    "greedy": _greedy,
    "k-means": _k_means,
}


def placed(way: str, data: State, budget: int) -> list[str]:
    state, began = NetworkState.parse(data), time.perf_counter()
    chosen, gap = WAYS[way](state, budget)
    seconds, found = time.perf_counter() - began, solve(with_routers_at(state, chosen))
    figures = (
        f"{len(found.devices):,}",
        f"{-found.objective.value:,.1f}",
        gap,
        f"{seconds:.1f} s",
        f"{peak_mb():.0f} MB",
    )
    return [way, *figures]


def placed_to_survive(survive_failure: bool, data: State, budget: int) -> list[str]:
    """The worst failure is found apart from `place`, by a solve without each chosen site."""
    state, began = NetworkState.parse(data), time.perf_counter()
    found = place(state, budget, survive_failure=survive_failure)
    seconds = time.perf_counter() - began
    others = ([name for name in found.chosen if name != down] for down in found.chosen)
    worst = min(len(solve(with_routers_at(state, names), gap=0.05).devices) for names in others)
    aim = "`--survive-failure`" if survive_failure else "the objective alone"
    return [aim, f"{found.served:,}", f"{worst:,}", f"{-found.value:,.1f}", f"{seconds:.1f} s"]
