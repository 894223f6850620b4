"""Maximal independent sets of the conflict graph, as a `Scheduler`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ssp_documents.allocation import ScheduleEntry
from ssp_solver.arrays import Floats
from ssp_solver.mesh.paths import Routes, flows_along
from ssp_solver.mesh.protocol import Scheduler, SetBound, Shares
from ssp_solver.mesh.thresholds import exact, schedule, tabu, throttling
from ssp_solver.mesh.thresholds.cliques import CliquePool
from ssp_solver.radio.mesh import SendSet
from ssp_solver.radio.thresholds import ThresholdMesh

_NEARLY = 0.98
"""A link that keeps this share of its capacity counts as undisturbed."""


@dataclass(frozen=True)
class ThresholdScheduler(Scheduler):
    mesh: ThresholdMesh

    def cliques(self) -> CliquePool:
        return CliquePool(self.mesh)

    def alone(self, link: int) -> SendSet:
        return (link,)

    def joined(self, sends: SendSet, link: int) -> Iterator[SendSet]:
        clashes = self.mesh.conflicts(np.array([link, *sends]))[0, 1:].any()
        yield sends if clashes else tuple(sorted((*sends, link)))

    def heavy_sets(self, weights: Floats, starts: Sequence[SendSet], rng: np.random.Generator) -> list[SendSet]:
        return tabu.heavy_sets(self.mesh, weights, starts, rng)

    def heaviest_set(self, weights: Floats, slack: float, time_limit_s: float) -> SetBound:
        links, bound = exact.heaviest_set(self.mesh, weights, slack, time_limit_s)
        too_many = exact.has_too_many_links(weights)
        return SetBound(links, bound, "The mesh has too many links for a close proof" if too_many else None)

    def filled(self, send_sets: Sequence[SendSet], spare: Sequence[int]) -> list[SendSet]:
        return tabu.filled(self.mesh, send_sets, spare)

    def greedy_schedule(self, flows_bps: dict[int, float]) -> Shares:
        return schedule.greedy_schedule(self.mesh, flows_bps)

    def throttled(self, paths: Routes) -> tuple[Floats, Shares]:
        kept = throttling.shares_that_fit(self.mesh, paths)
        slower = [(links, share * bps) for (links, bps), share in zip(paths, kept.tolist(), strict=True)]
        return kept, self.cliques().schedule(flows_along([slower]))

    def repaired_schedule(self, flows_bps: dict[int, float], proposed: Shares) -> Shares:
        return schedule.repaired_schedule(self.mesh, flows_bps, proposed)

    def surviving(self, entry: ScheduleEntry, links: Sequence[int | None]) -> SendSet:
        kept = np.array(sorted(link for link in links if link is not None), dtype=np.int64)
        return tuple(kept[~np.triu(self.mesh.conflicts(kept), 1).any(axis=0)].tolist())

    def as_ordered(self, entry: ScheduleEntry, links: Sequence[int | None], works: bool = False) -> SendSet | None:
        sends = self.surviving(entry, links)
        return sends if len(sends) == len(links) and entry.sends is None else None

    def overrated(self, flows_bps: dict[int, float], shares: Shares) -> set[int]:
        clear = np.zeros(len(self.mesh.sender))
        for sends, share in shares.items():
            links = np.array(sends, dtype=np.int64)
            clear[links] += share * (self.mesh.rates_together_bps(links) >= _NEARLY * self.mesh.capacity_bps[links])
        return {link for link, bps in flows_bps.items() if clear[link] * self.mesh.capacity_bps[link] < _NEARLY * bps}
