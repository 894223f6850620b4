"""Cliques of sends under summed interference on one channel, as `SendCliques`.

Rank the routers by their gain from a centre node. A send from i, at one mode, belongs to the centre's clique if any
router ranked before i would be enough to break it. Of two such sends, the one with the nearer sender breaks the other,
so at most one is on the air. A slower mode tolerates more interference, and so belongs to fewer cliques.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ssp_solver.arrays import Bools, Floats, Ints, rank_within
from ssp_solver.mesh.protocol import Shares
from ssp_solver.mesh.sinr.schedule import rough_schedule
from ssp_solver.mesh.sinr.staircase import Staircase, singles
from ssp_solver.radio.ranking import nearest_first
from ssp_solver.radio.sinr import SinrMesh


class NodeCliques:
    """The clique around node k has the number k."""

    def __init__(self, mesh: SinrMesh) -> None:
        self._mesh, nodes, links = mesh, len(mesh.is_sink), np.arange(len(mesh.sender))
        self._useful = np.unique(mesh.modes.fastest(mesh.modes.sinr))
        """The modes that are fastest at some SINR, slowest first."""
        reached = np.searchsorted(self._useful, np.arange(len(mesh.modes.names)), side="right")
        self._modes_reached = Staircase(replace(mesh.modes, bps_per_hz=reached.astype(float)), never_too_low=True)
        self._snr = mesh.snr(links, np.zeros_like(links))
        self._noise = singles(1 + mesh.power_w[0, :, None] * mesh.gain / mesh.noise_w[0])
        """Shape (sender, receiver): noise and that sender's interference, as a multiple of the noise."""
        self._noise[mesh.is_sink | (mesh.power_w[0] == 0)] = np.inf
        np.fill_diagonal(self._noise, np.inf)
        self._ranking = nearest_first(mesh.gain)
        self._rank = np.empty((nodes, nodes), np.int16)
        """Shape (node, centre)."""
        self._rank[self._ranking, np.arange(nodes)[:, None]] = np.arange(nodes)
        self._outside_of: dict[int, NDArray[np.int8]] = {}
        self._links, self._outside_of_links = links, dict[int, NDArray[np.int8]]()
        self._centres_of: dict[int, Bools] = {}

    def strongest_links(self, most: int) -> Ints:
        return np.flatnonzero(rank_within(self._mesh.sender, -self._snr) < most)

    def schedule(self, flows_bps: dict[int, float], weights: Floats) -> Shares:
        return rough_schedule(self._mesh, flows_bps, weights)

    def _outside(self, centre: int) -> NDArray[np.int8]:
        """Count each link's useful modes that are slow enough to stay outside this clique."""
        if centre not in self._outside_of:
            mesh, nodes = self._mesh, len(self._noise)
            least = np.full((nodes + 1, nodes), np.inf, np.float32)
            for rank, node in enumerate(self._ranking[centre].tolist()):
                np.minimum(least[rank], self._noise[node], out=least[rank + 1])
            noise = least.take((nodes * self._rank[:, centre].astype(np.int64))[mesh.sender] + mesh.receiver)
            self._outside_of[centre] = self._modes_reached(singles(self._snr / noise)).astype(np.int8)
        return self._outside_of[centre]

    def cheapest(self, prices: Floats, links: Ints) -> tuple[Floats, Ints]:
        """This is quickest where many prices are equal, and where `links` is the array of the last call."""
        if links is not self._links:
            self._links, self._outside_of_links = links, {}
        mesh, known = self._mesh, self._outside_of_links
        modes, paid = np.arange(len(self._useful), dtype=np.int8)[:, None], np.zeros((len(self._useful), len(links)))
        for price in np.unique(prices[prices > 0]).tolist():
            centres = np.flatnonzero(prices == price).tolist()
            count = np.zeros(paid.shape, np.min_scalar_type(len(centres)))
            for centre in centres:
                if centre not in known:
                    known[centre] = self._outside(centre)[links if len(links) < len(self._snr) else slice(None)]
                count += (known[centre] <= modes).view(np.uint8)
            paid += price * count
        slowness = mesh.capacity_bps[links] / (mesh.width_hz[0] * mesh.modes.bps_per_hz[self._useful, None])
        cost = np.where(slowness >= 1, paid * slowness, np.inf)
        # Ties go to the fastest mode.
        return cost.min(axis=0), links + len(mesh.sender) * self._useful[::-1][cost[::-1].argmin(axis=0)]

    def _centres(self, send: int) -> Bools:
        """Mark the centres that rank no router that this send tolerates before its sender."""
        if send not in self._centres_of:
            mesh, (mode, link) = self._mesh, divmod(send, len(self._snr))
            reached = self._modes_reached(singles(self._snr[link] / self._noise[:, mesh.receiver[link]]))
            tolerated = reached > np.searchsorted(self._useful, mode)
            first = self._rank[tolerated].min(axis=0, initial=len(self._rank))
            self._centres_of[send] = self._rank[mesh.sender[link]] <= first
        return self._centres_of[send]

    def members(self, sends: Ints) -> Bools:
        rows = np.array([self._centres(send) for send in sends.tolist()], dtype=bool)
        return rows.reshape(len(sends), len(self._rank))
