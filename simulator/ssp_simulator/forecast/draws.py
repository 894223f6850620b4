"""Everything in a run that is left to chance. The mesh and base stations alone share it."""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from ssp_documents.forecast import Scenario
from ssp_documents.state import NetworkState
from ssp_documents.units import DAYS_A_YEAR, SECONDS_A_DAY
from ssp_solver.arrays import Floats
from ssp_solver.radio.band import usable_hz

CORRELATION_DAYS = 30
"""The time in which slow fading forgets all but 1/e of where it was."""
FAST_SHARE = 0.5
"""The standard deviation of a gain from one waking to the next, as a share of the shadowing."""


class Event(NamedTuple):
    at_s: float
    kind: Literal["reclaim", "return", "failure", "repair"]
    node: str = ""


class Draws:
    def __init__(self, state: NetworkState, scenario: Scenario, run: int) -> None:
        self.scenario, self.run, self.end_s = scenario, run, scenario.days * SECONDS_A_DAY
        events = []
        if usable_hz(state.band):
            for began, ended in self._outages(0, scenario.reclaims_per_day, scenario.reclaim_s):
                events += [Event(began, "reclaim"), Event(ended, "return")]
        for k, node in enumerate(state.nodes, 1):
            if node.role == "router" and node.up:
                for began, ended in self._outages(k, scenario.failures_per_year / DAYS_A_YEAR, scenario.repair_s):
                    events += [Event(began, "failure", node.id), Event(ended, "repair", node.id)]
        self.events = sorted(event for event in events if event.at_s < self.end_s)

    def generator(self, purpose: str, number: int = 0) -> np.random.Generator:
        """Each purpose has numbers of its own, so that changing one rate leaves the other draws as they were."""
        return np.random.default_rng([self.scenario.seed, self.run, number, *purpose.encode()])

    def count(self, kind: str) -> int:
        return sum(event.kind == kind for event in self.events)

    def _outages(self, number: int, per_day: float, lasts_s: float) -> list[tuple[float, float]]:
        """They begin at random at this rate. One that begins during another prolongs it."""
        rng, outages = self.generator("outages", number), list[tuple[float, float]]()
        for began in np.sort(rng.uniform(0, self.end_s, rng.poisson(per_day * self.scenario.days))).tolist():
            prolongs = bool(outages) and began <= outages[-1][1]
            outages.append((outages.pop()[0] if prolongs else began, began + lasts_s))
        return outages

    def prediction_errors_db(self, sigma_db: Floats) -> Floats:
        """How far each gain lies from its predicted median, for the whole run."""
        return np.asarray(sigma_db * self.generator("prediction errors").normal(size=sigma_db.shape))

    def slow_fading_db(self, shape: tuple[int, ...]) -> Iterator[Floats]:
        """Each day's offset of every gain, from the second day on. It starts at 0, where the state has the gains."""
        rng, kept, offset_db = self.generator("slow fading"), math.exp(-1 / CORRELATION_DAYS), np.zeros(shape)
        while True:
            offset_db = kept * offset_db + self.scenario.shadowing_db * math.sqrt(1 - kept**2) * rng.normal(size=shape)
            yield offset_db
