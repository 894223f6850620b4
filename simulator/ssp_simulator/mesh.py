"""The mesh under the true gains. Interference adds up, whichever model the plan was made on:

    SINR of i → j  =  P_i·g_ij / (N0·W + Σ P_k·g_kj over everyone else who is sending on that channel)

This is computed apart from the solver, so that it can expose the solver's errors.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ssp_documents.state import NetworkState
from ssp_simulator.bursts import Burst, bursts_of
from ssp_simulator.logbook import KnownGains
from ssp_simulator.modems import mean_rates_bps, modem_for
from ssp_simulator.program import Collision, Hop, Program
from ssp_simulator.world import Truth, stated_mesh_gain_db
from ssp_solver.arrays import Bools, Floats


class MeshOutcome(NamedTuple):
    carried_bps: Mapping[Hop, float]
    """The most that each link with a sender on the air can deliver."""
    collisions: frozenset[Collision] = frozenset()
    faded: frozenset[Hop] = frozenset()
    disturbing: frozenset[Hop] = frozenset()
    """The links that send on spectrum that a primary user has reclaimed."""


class _Frame:
    """Bursts as arrays, and every ordered pair (`victim`, `rival`) of them that is on the air at once."""

    def __init__(self, bursts: Sequence[Burst], state: NetworkState, column: Mapping[str, int]) -> None:
        self.sender, self.receiver = np.array([[column[node] for node in burst.hop] for burst in bursts]).T
        self.version = np.array([burst.version for burst in bursts])
        self._power_w = np.array([burst.send.power_w if burst.send else state.mesh.tx_power_w for burst in bursts])
        self._noise_w = state.mesh.noise_w_per_hz * np.array([burst.width_hz for burst in bursts])
        start = np.array([burst.start for burst in bursts])
        self.victim, self.rival = np.nonzero((start[:, None] == start) & ~np.eye(len(bursts), dtype=bool))
        self.same_version = self.version[self.victim] == self.version[self.rival]
        channel = np.unique([burst.channel or "" for burst in bursts], return_inverse=True)[1]
        self._same_channel = channel[self.victim] == channel[self.rival]

    def signal_w(self, gain_db: Floats) -> Floats:
        return np.asarray(self._power_w * 10 ** (gain_db[self.sender, self.receiver] / 10))

    def interference_w(self, gain_db: Floats) -> Floats:
        """Interference for each pair. Infinite where the two share a node, which has one radio for all channels."""
        i, j, k = self.sender[self.victim], self.receiver[self.victim], self.sender[self.rival]
        busy = (k == i) | (k == j) | (self.receiver[self.rival] == j)
        return np.where(busy, np.inf, self._same_channel * self._power_w[self.rival] * 10 ** (gain_db[k, j] / 10))

    def sinr(self, signal_w: Floats, interference_w: Floats, counted: Bools | bool) -> Floats:
        others_w = np.bincount(self.victim, np.where(counted, interference_w, 0), len(signal_w))
        return np.asarray(signal_w / (self._noise_w + others_w))


class MeshAir:
    def __init__(self, state: NetworkState) -> None:
        self._state, self._modem = state, modem_for(state)
        self._column = {node.id: k for k, node in enumerate(state.nodes)}
        self._stated = KnownGains(gain_db := stated_mesh_gain_db(state), gain_db)

    def outcome(self, truth: Truth, programs: Mapping[str, Program], known: Mapping[int, KnownGains]) -> MeshOutcome:
        """`programs` are those of living nodes. A version that is not in `known` was planned on the state's gains."""
        if not (bursts := bursts_of(programs)):
            return MeshOutcome({})
        frame = _Frame(bursts, self._state, self._column)
        signal_w, interference_w = frame.signal_w(truth.mesh_gain_db), frame.interference_w(truth.mesh_gain_db)
        sinr, listens = frame.sinr(signal_w, interference_w, True), truth.alive[frame.receiver]
        disturbs = np.array([truth.is_taken(burst.hop, burst.channel) for burst in bursts])
        disturbing = frozenset(bursts[n].hop for n in np.flatnonzero(disturbs))
        free_share = ~disturbs * np.minimum(1, truth.free_hz / np.array([burst.width_hz for burst in bursts]))
        carried_bps = mean_rates_bps(bursts, self._modem.rates_bps(bursts, sinr) * free_share * listens)
        if not (fails := listens & ~self._modem.holds(bursts, sinr)).any():
            return MeshOutcome(carried_bps, disturbing=disturbing)

        alone, in_own_version = (
            self._modem.holds(bursts, frame.sinr(signal_w, interference_w, counted))
            for counted in (False, frame.same_version)
        )
        by_other_versions = fails & in_own_version
        # If the plan was feasible on the gains that the controller knew, the failure is a fade.
        by_own_version = fails & alone & ~in_own_version & ~self._holds_as_planned(bursts, frame, known)
        to_blame = np.where(frame.same_version, by_own_version[frame.victim], by_other_versions[frame.victim])
        loudest_last = np.flatnonzero(to_blame)[np.argsort(interference_w[to_blame])]
        rival_of = {bursts[frame.victim[n]].hop: (frame.victim[n], frame.rival[n]) for n in loudest_last}
        collisions = (
            Collision(hop, bursts[rival].hop, (bursts[victim].version, bursts[rival].version))
            for hop, (victim, rival) in rival_of.items()
        )
        faded = (bursts[n].hop for n in np.flatnonzero(fails & ~by_other_versions & ~by_own_version))
        return MeshOutcome(carried_bps, frozenset(collisions), frozenset(faded), disturbing)

    def _holds_as_planned(self, bursts: Sequence[Burst], frame: _Frame, known: Mapping[int, KnownGains]) -> Bools:
        sinr = np.zeros(len(bursts))
        for version in set(frame.version.tolist()):
            gains = known.get(version, self._stated)
            at_best = frame.sinr(
                frame.signal_w(gains.most_db), frame.interference_w(gains.least_db), frame.same_version
            )
            sinr = np.where(frame.version == version, at_best, sinr)
        return self._modem.holds(bursts, sinr)
