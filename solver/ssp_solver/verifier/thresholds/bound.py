"""An upper bound on the heaviest conflict-free link set, from HiGHS: a different solver from the method's."""

import numpy as np

from ssp_solver.arrays import Bools, Floats, bit_rows
from ssp_solver.backends.libraries import highspy
from ssp_solver.backends.status import check_highs, run_highs, set_highs_options
from ssp_solver.radio.thresholds import ThresholdMesh
from ssp_solver.verifier.thresholds.clique_cover import MOST_LINKS, links_that_count, split_off_peaks

_TIME_LIMIT_S = 120.0


def link_set_bound(mesh: ThresholdMesh, weights: Floats, enough: float) -> float:
    """Bound any set's weight from above, stopping early once the bound is at most `enough`."""
    if (plain := _one_link_a_sender(mesh, weights)) <= enough:
        return plain
    peaks, rest = split_off_peaks(mesh, weights)
    # If `rest` alone exceeds `enough`, searching the peaks cannot help, so take their simple bound.
    bound = rest + _search(mesh, peaks, enough - rest if rest <= max(enough, 0) else np.inf)
    if rest and bound > enough and links_that_count(weights) <= MOST_LINKS:
        return min(bound, _search(mesh, weights, enough))
    return bound


def _search(mesh: ThresholdMesh, weights: Floats, enough: float) -> float:
    heaviest = float(weights.max(initial=0))
    if (plain := _one_link_a_sender(mesh, weights)) <= enough or heaviest == 0:
        return plain
    counts = weights > 1e-9 * heaviest
    dust = _one_link_a_sender(mesh, weights * ~counts)
    links = np.flatnonzero(counts)
    links = links[np.argsort(-weights[links], kind="stable")]
    conflicts = mesh.conflicts(links)
    needed = _irreplaceable(conflicts)
    cliques = _cliques(conflicts[np.ix_(needed, needed)])
    bound = _maximise(weights[links[needed]] / heaviest, cliques, (enough - dust) / heaviest)
    return min(plain, bound * heaviest + dust)


def _one_link_a_sender(mesh: ThresholdMesh, weights: Floats) -> float:
    by_pair = np.zeros(mesh.disturbs.shape)
    by_pair[mesh.sender, mesh.receiver] = weights
    return float(by_pair.max(axis=1, initial=0).sum())


def _irreplaceable(conflicts: Bools) -> Bools:
    """Mark the links that no heavier rival with a subset of their conflicts can replace. Links come heaviest first."""
    packed = np.packbits(conflicts, axis=1)
    needed = np.ones(len(conflicts), dtype=bool)
    for link in range(1, len(conflicts)):
        heavier = packed[:link][conflicts[link, :link] & needed[:link]]
        needed[link] = (heavier & ~packed[link]).any(axis=1).all()
    return needed


def _cliques(conflicts: Bools) -> list[list[int]]:
    """Cover every conflict with cliques."""
    rows = bit_rows(conflicts)
    open_pairs = [row & ~(1 << link) for link, row in enumerate(rows)]
    cliques = []
    for link, row in enumerate(rows):
        while open_pairs[link]:
            members, may_join = [], row
            while may_join:
                wanted = may_join & open_pairs[link] or may_join
                members.append((wanted & -wanted).bit_length() - 1)
                may_join &= rows[members[-1]] & ~(1 << members[-1])
            covered = sum(1 << member for member in members)
            for member in members:
                open_pairs[member] &= ~covered
            cliques.append(members)
    return cliques


def _maximise(weights: Floats, cliques: list[list[int]], enough: float) -> float:
    if not cliques:
        return float(weights.sum())
    highs, size = highspy.Highs(), len(weights)
    set_highs_options(highs, output_flag=False, time_limit=_TIME_LIMIT_S, mip_rel_gap=0.0, mip_abs_gap=1e-9, threads=1)
    check_highs(highs.addVars(size, np.zeros(size), np.ones(size)), "a column")
    check_highs(highs.changeColsCost(size, np.arange(size), -weights), "a link's weight")
    starts, members = np.cumsum([0, *map(len, cliques[:-1])]), np.concatenate(cliques)
    ones = np.ones(len(cliques))
    added = highs.addRows(len(cliques), -np.inf * ones, ones, len(members), starts, members, np.ones(len(members)))
    check_highs(added, "a row")
    status = highspy.HighsModelStatus
    if run_highs(highs) == status.kOptimal and -highs.getObjectiveValue() <= enough:
        return -float(highs.getObjectiveValue())

    def stop_once_proven(event: highspy.HighsCallbackEvent) -> None:
        if -event.data_out.mip_dual_bound <= enough:
            event.interrupt()

    # Left in place, the relaxed solution would start a search of its own, whose bound is not ours.
    check_highs(highs.clearSolver(), "to clear its basis")
    whole = np.full(size, highspy.HighsVarType.kInteger)
    check_highs(highs.changeColsIntegrality(size, np.arange(size), whole), "integer columns")
    highs.cbMipInterrupt.subscribe(stop_once_proven)
    outcome, info = run_highs(highs), highs.getInfo()
    # After a failed search the dual bound reads 0, which would prove any claim.
    if outcome not in (status.kOptimal, status.kInterrupt, status.kTimeLimit) or not info.valid:
        return float(weights.sum())
    return -float(info.mip_dual_bound)
