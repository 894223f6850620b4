"""What the methods ask of a model of interference."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ssp_documents.allocation import Clique, ScheduleEntry
from ssp_solver.arrays import Bools, Floats, Ints
from ssp_solver.radio.mesh import SendSet

Shares = dict[SendSet, float]
"""A schedule: each set's share of the mesh frame."""


@dataclass(frozen=True)
class SetBound:
    """The outcome of a search for the heaviest set."""

    sends: SendSet
    """The heaviest that was found."""
    bound: float
    """A weight that no set exceeds."""
    cut_short: str | None = None
    """Why the search could not close in on the heaviest set, however much time it had."""
    regions: list[Ints] | None = None
    """If the bound is a sum over groups of senders: those groups."""


class Cliques(Protocol):
    """A growing pool of cliques, by number: links whose airtimes add up to at most 1 in every schedule."""

    def around(self, node: int) -> int: ...

    def restored(self, clique: Clique, names: Sequence[str]) -> int | None:
        """One from an earlier proof, if it still is one."""

    def members(self, links: Ints | slice, cliques: Ints) -> Bools:
        """Shape (links, cliques)."""

    @property
    def are_close(self) -> bool:
        """Whether `overloaded` searches as closely among all links as among a few."""

    def overloaded(self, flows_bps: dict[int, float], backhaul: Floats, slack: float, among: Ints | None) -> list[int]:
        """New ones that these flows overfill. They cover first the links that earn most at these prices."""

    def described(self, prices: dict[int, float], counts: Bools, names: Sequence[str]) -> list[Clique]:
        """For a proof, in which only the links that count need be named."""

    def schedule(self, flows_bps: dict[int, float]) -> Shares:
        """For flows that overfill no clique. It may be a little longer than the frame."""


class Scheduler(Protocol):
    """`weights` are by link: what it earns when it runs at its capacity. Flows are by link too."""

    def cliques(self) -> Cliques | None:
        """None if the model has none that are worth pricing."""

    def alone(self, link: int) -> SendSet:
        """The link by itself, at its capacity."""

    def joined(self, sends: SendSet, link: int) -> Iterator[SendSet]:
        """The set with this link added, once for each way to add it. Where links clash, the result is no larger."""

    def heavy_sets(self, weights: Floats, starts: Sequence[SendSet], rng: np.random.Generator) -> list[SendSet]:
        """Quickly improve some of `starts`, and build more from nothing. Heaviest first; this proves nothing."""

    def heaviest_set(self, weights: Floats, slack: float, time_limit_s: float) -> SetBound:
        """A true bound, within `slack` of the set's weight unless the search is cut short."""

    def filled(self, send_sets: Sequence[SendSet], spare: Sequence[int]) -> list[SendSet]:
        """Add to each set those `spare` links that slow none of its sends. Earlier ones are preferred."""

    def greedy_schedule(self, flows_bps: dict[int, float]) -> Shares:
        """A schedule that carries the flows, however long it gets."""

    def mended_schedule(self, flows_bps: dict[int, float], proposed: Shares) -> Shares:
        """A solver's schedule made exact: only links that carry traffic, and none short of time."""

    def surviving(self, entry: ScheduleEntry, links: Sequence[int | None]) -> SendSet:
        """What can still send together of an earlier entry, whose links have these numbers now."""

    def as_ordered(self, entry: ScheduleEntry, links: Sequence[int | None]) -> SendSet | None:
        """An earlier entry unchanged, if it still holds with the fade margin spent."""

    def overrated(self, flows_bps: dict[int, float], shares: Shares) -> set[int]:
        """The links that this schedule would fail in the air, where interference adds up."""
