"""Check that each schedule entry is a maximal independent set of the links that carry traffic."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ssp_documents.allocation import Allocation, Prices, ScheduleEntry
from ssp_solver.arrays import Floats
from ssp_solver.radio.thresholds import ThresholdMesh
from ssp_solver.verifier.findings import Findings, Hop, arrow
from ssp_solver.verifier.thresholds.bound import link_set_bound
from ssp_solver.verifier.thresholds.cliques import pay_for


@dataclass(frozen=True)
class ThresholdCheck:
    mesh: ThresholdMesh

    def check_entries(
        self, allocation: Allocation, loaded: Mapping[Hop, int], findings: Findings, sends_hold: bool = False
    ) -> dict[Hop, float]:
        if allocation.band.channels:
            findings.add("channel", "band.channels lists channels, but the state has none.")
        hops = list(loaded)
        place = {hop: i for i, hop in enumerate(hops)}
        conflicts = self.mesh.conflicts(np.array(list(loaded.values()), dtype=np.int64))
        airtime = dict.fromkeys(hops, 0.0)
        for i, entry in enumerate(allocation.schedule):
            if entry.sends:
                findings.add("sends", f"schedule[{i}] has sends, but the state has no mesh.modes.")
            members = [place[hop] for hop in entry.links if hop in place]
            for member in members:
                airtime[hops[member]] += entry.share
            for a, b in np.argwhere(np.triu(conflicts[np.ix_(members, members)], 1))[:1]:
                pair = f"{arrow(hops[members[a]])} and {arrow(hops[members[b]])}"
                findings.add("conflict", f"schedule[{i}] has {pair}, which conflict.")
            for free in np.flatnonzero(~conflicts[members].any(axis=0))[:1]:
                findings.add("maximal", f"schedule[{i}] is not maximal: {arrow(hops[free])} could send too.")
        return {hop: airtime[hop] * float(self.mesh.capacity_bps[link]) for hop, link in loaded.items()}

    def rates_bps(self, entry: ScheduleEntry) -> dict[Hop, float]:
        return {}

    def set_bound(self, weights: Floats, enough: float, prices: Prices, names: Sequence[str]) -> float:
        total, paid = pay_for(self.mesh, prices.cliques or (), names)
        if total and (bound := total + link_set_bound(self.mesh, np.maximum(weights - paid, 0), np.inf)) <= enough:
            return bound
        return link_set_bound(self.mesh, weights, enough)
