"""The ground truth, round by round. It depends on the seed alone, never on what the controller decides."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ssp_documents.band import FixedWidth, NormalWidth, SampledWidth, UniformWidth
from ssp_documents.state import NetworkState
from ssp_simulator.lorawan.rules import DEFAULT_MARGIN_DB
from ssp_simulator.primary import ChannelUser, channel_user
from ssp_simulator.program import Hop
from ssp_solver.arrays import Bools, Floats
from ssp_solver.radio.propagation import access_table, distances_m, mesh_gains, mesh_table, path_loss_db

_NODES_THAT_HEAR = 6
_SHADOW_MEMORY = 0.98
_WANDER_M = 100.0
ON_SHARE = 0.2
"""The share of the time for which a primary user is on, and for which some router is down."""


@dataclass(frozen=True)
class Scenario:
    """How much fading, movement and failure there is. Intervals are means, in rounds; 0 is never."""

    shadowing_db: float = 2.0
    step_m: float = 1.5
    primary_every: float = 30
    failure_every: float = 45
    mesh_shadowing_db: float = 1.0
    """Routers stand still and high, so their links fade less than a device's."""
    primary_reach_m: float = 1500
    """How far from a channel's primary user nodes notice it."""
    clock_error_s: float = 0.001
    """The standard deviation of how far a node's clock is ahead."""
    adr_margin_db: float = DEFAULT_MARGIN_DB
    """With LoRaWAN: of the rule that the controller is compared with."""


@dataclass(frozen=True)
class Truth:
    round: int
    gain_db: Floats
    """Shape (devices, nodes); −∞ where a node does not hear a device."""
    alive: Bools
    primary_is_on: bool
    """Whether a primary user has the whole band. A state with channels has `channel_user` instead."""
    free_hz: float
    mesh_gain_db: Floats
    """Shape (sender, receiver); −∞ where nothing arrives."""
    channel_user: ChannelUser | None = None

    def is_taken(self, hop: Hop, channel: str | None) -> bool:
        return self.primary_is_on or bool(self.channel_user and self.channel_user.is_disturbed_by(hop, channel))


def stated_mesh_gain_db(state: NetworkState) -> Floats:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(mesh_gains(state.nodes, state.mesh))


def drifted(shadow: Floats, rng: np.random.Generator) -> Floats:
    """One round of a Gauss-Markov process whose standard deviation tends to 1."""
    return np.asarray(_SHADOW_MEMORY * shadow + (1 - _SHADOW_MEMORY**2) ** 0.5 * rng.normal(size=shadow.shape))


class OnOff:
    """An on/off process with a mean period of `every` rounds, which is on for a fifth of the time."""

    def __init__(self, every: float, rng: np.random.Generator) -> None:
        self._every, self._rng, self.is_on = every, rng, False
        self._rounds_left = every * rng.uniform(0.3, 0.7)

    def step(self) -> bool:
        """Advance one round. Returns whether it switched on or off."""
        self._rounds_left -= 1
        if not self._every or self._rounds_left > 0:
            return False
        self.is_on = not self.is_on
        self._rounds_left = self._every * (ON_SHARE if self.is_on else 1 - ON_SHARE) * self._rng.uniform(0.5, 1.5)
        return True


class World:
    def __init__(self, state: NetworkState, scenario: Scenario, seed: int) -> None:
        self._state, self._scenario, self._rng = state, scenario, np.random.default_rng(seed)
        self._routers = np.flatnonzero([node.role == "router" for node in state.nodes])
        stated, errors = access_table(state.devices, state.nodes, state.access), np.random.default_rng([seed, 4])
        # Each prediction is wrong by an amount that lasts for the whole run.
        self._home_db = stated.median_db + stated.sigma_db * errors.normal(size=stated.sigma_db.shape)
        faint = np.argsort(np.argsort(-self._home_db, axis=1), axis=1) >= _NODES_THAT_HEAR
        # The controller keeps the predictions that no report replaces, so those nodes must go on hearing.
        faint[[device.predicted_gains is not None for device in state.devices]] = False
        self._home_db[:, self._routers] = np.where(faint, -np.inf, self._home_db)[:, self._routers]
        self._home_m = self._offsets_m()
        self._moved_m = np.zeros((len(state.devices), 1), dtype=complex)
        self._heading = self._rng.uniform(0, 2 * np.pi, self._moved_m.shape)
        self._shadow = np.zeros(self._home_db.shape)
        self._primary_rng = self._rng if state.channels is None else np.random.default_rng([seed, 2])
        self._primary = OnOff(scenario.primary_every if state.band else 0, self._primary_rng)
        self._failure = OnOff(scenario.failure_every if len(self._routers) else 0, self._rng)
        self._mesh_home_db, self._mesh_rng = stated_mesh_gain_db(state), np.random.default_rng([seed, 1])
        one_way = np.triu(errors.normal(size=self._mesh_home_db.shape), 1)
        self._mesh_home_db += mesh_table(state.nodes, state.mesh).sigma_db * (one_way + one_way.T)
        self._mesh_shadow = np.zeros(self._mesh_home_db.shape)
        errors_s = np.random.default_rng([seed, 3]).normal(0, scenario.clock_error_s, len(state.nodes))
        self.clock_errors_s: list[float] = errors_s.tolist()
        alive = np.ones(len(state.nodes), dtype=bool)
        self.now = Truth(0, self._home_db, alive, False, self._free_hz(), self._mesh_home_db)

    def _offsets_m(self) -> Any:
        """From each node to each device, as east + i·north; NaN without both positions."""
        devices, nodes = ([entry.position for entry in part] for part in (self._state.devices, self._state.nodes))
        here, there = ([complex(*p.east_north) if p else complex(np.nan) for p in part] for part in (devices, nodes))
        return distances_m(devices, nodes) * np.exp(1j * np.angle(np.subtract.outer(here, there)))

    def step(self) -> Truth:
        rng, scenario, access = self._rng, self._scenario, self._state.access
        self._shadow = drifted(self._shadow, rng)
        self._heading += rng.normal(0, 0.3, self._heading.shape)
        self._heading = np.where(abs(self._moved_m) > _WANDER_M, np.angle(-self._moved_m), self._heading)
        self._moved_m += scenario.step_m * np.exp(1j * self._heading)
        walked_db = path_loss_db(abs(self._home_m), access) - path_loss_db(abs(self._home_m + self._moved_m), access)
        gain_db = self._home_db + np.nan_to_num(walked_db) + scenario.shadowing_db * self._shadow
        alive = self.now.alive.copy()
        if self._failure.step():
            alive[:] = True
            alive[rng.choice(self._routers)] = not self._failure.is_on
        user = self.now.channel_user
        if self._primary.step():
            user = None if user else channel_user(self._state, scenario.primary_reach_m, self._primary_rng)
        on_band = self._primary.is_on and self._state.channels is None
        gain_db = np.where(np.isfinite(gain_db), np.clip(gain_db, -400, 0).round(2), -np.inf)
        self.now = Truth(self.now.round + 1, gain_db, alive, on_band, self._free_hz(), self._fade_mesh(), user)
        return self.now

    def _fade_mesh(self) -> Floats:
        """Both directions of a pair fade alike."""
        self._mesh_shadow = drifted(self._mesh_shadow, self._mesh_rng)
        one_way = np.triu(self._mesh_shadow, 1)
        return np.asarray(self._mesh_home_db + self._scenario.mesh_shadowing_db * (one_way + one_way.T))

    def _free_hz(self) -> float:
        match self._state.band and self._state.band.bandwidth:
            case FixedWidth(hz=hz):
                return hz
            case UniformWidth(low_hz=low_hz, high_hz=high_hz):
                return float(self._rng.uniform(low_hz, high_hz))
            case NormalWidth(mean_hz=mean_hz, std_hz=std_hz):
                return float(np.clip(self._rng.normal(mean_hz, std_hz), 0, 1e12))
            case SampledWidth(samples_hz=[_, *_] as samples_hz):
                return float(self._rng.choice(samples_hz))
        return float(sum(channel.high_hz - channel.low_hz for channel in self._state.channels or ()))
