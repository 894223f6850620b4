"""The interface between the methods and a model of interference."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ssp_documents.allocation import Clique, ScheduleEntry
from ssp_solver.arrays import Bools, Floats, Ints
from ssp_solver.mesh.paths import Routes
from ssp_solver.radio.mesh import SendSet

Shares = dict[SendSet, float]
"""A schedule: each set's share of the mesh frame."""


@dataclass(frozen=True)
class SetBound:
    """The outcome of a search for the heaviest set."""

    sends: SendSet
    """The heaviest set found."""
    bound: float
    """An upper bound on every set's weight."""
    cut_short: str | None = None
    """Why the bound is loose, if more time would not tighten it."""
    regions: list[Ints] | None = None
    """If the bound is a sum over groups of senders: those groups."""


class Cliques(Protocol):
    """A growing pool of cliques, by number: links whose airtimes add up to at most 1 in every schedule."""

    def around(self, node: int) -> int: ...

    def restored(self, clique: Clique, names: Sequence[str]) -> int | None:
        """Add a clique from an earlier proof, and return its number; None if it is no longer a clique."""

    def members(self, links: Ints | slice, cliques: Ints) -> Bools:
        """Mark which links are in which cliques, with shape (links, cliques)."""

    @property
    def are_close(self) -> bool:
        """Whether `overloaded` finds cliques as tight among all links as among a subset."""

    def overloaded(self, flows_bps: dict[int, float], backhaul: Floats, slack: float, among: Ints | None) -> list[int]:
        """Find new cliques that these flows overfill, preferring the links that earn most at these prices."""

    def described(self, prices: dict[int, float], counts: Bools, names: Sequence[str]) -> list[Clique]:
        """Write the priced cliques for a proof, naming only the links marked in `counts`."""

    def schedule(self, flows_bps: dict[int, float]) -> Shares:
        """Schedule flows that overfill no clique. The result may be a little longer than the frame."""


class SendCliques(Protocol):
    """One clique of sends around each node, for a mesh whose links have several modes. Prices are by that node."""

    def strongest_links(self, most: int) -> Ints:
        """List each router's links with the highest SNR."""

    def cheapest(self, prices: Floats, links: Ints) -> tuple[Floats, Ints]:
        """Find the least that each of these sorted links pays to carry its capacity, and the send that pays it."""

    def members(self, sends: Ints) -> Bools:
        """Mark which of the sends that `cheapest` found are in which cliques, with shape (sends, nodes)."""

    def schedule(self, flows_bps: dict[int, float], weights: Floats) -> Shares:
        """Schedule the flows roughly, the heavier links first. The result may be longer than the frame."""


class Regions(Protocol):
    """Groups of senders, each small enough for a quick exact search."""

    @property
    def senders(self) -> list[Ints]: ...

    def part(self, sends: SendSet, region: int) -> SendSet:
        """Keep one region's sends, at the rates that they reach when the other regions are silent."""

    def heaviest_sets(self, weights: Floats, time_limit_s: float) -> tuple[float, list[SendSet]] | None:
        """Bound the sum of the regions' heaviest sets, and list those sets. None if the search is too long."""


class Scheduler(Protocol):
    """Finds send sets and schedules. A link's weight is what it earns at full capacity for a whole frame.

    The methods that have a body are optional.
    """

    def cliques(self) -> Cliques | None:
        """Return a pool of cliques, or None if the model has none worth pricing."""
        return None

    def send_cliques(self) -> SendCliques | None:
        """Return the cliques of sends, or None if the model has none or the mesh is small enough to search."""
        return None

    def regions(self) -> Regions | None:
        """Split the senders into regions, or return None if that gives no useful bound."""
        return None

    def alone(self, link: int) -> SendSet:
        """Return the set in which only this link sends, at its capacity."""

    def joined(self, sends: SendSet, link: int) -> Iterator[SendSet]:
        """Yield each way to add the link to the set. If links conflict, the result is no larger than the set."""

    def heavy_sets(self, weights: Floats, starts: Sequence[SendSet], rng: np.random.Generator) -> list[SendSet]:
        """Find heavy sets heuristically, from `starts` and from scratch. Returns the heaviest first."""

    def heaviest_set(self, weights: Floats, slack: float, time_limit_s: float) -> SetBound:
        """Find the heaviest set, with a proven bound within `slack` of its weight unless the search is cut short."""

    def filled(self, send_sets: Sequence[SendSet], spare: Sequence[int]) -> list[SendSet]:
        """Add to each set those `spare` links that slow none of its sends. Earlier ones are preferred."""

    def greedy_schedule(self, flows_bps: dict[int, float]) -> Shares:
        """Schedule the flows greedily. The result may be longer than the frame."""

    def throttled(self, paths: Routes) -> tuple[Floats, Shares] | None:
        """Find the share of each path's rate that about fits the frame, and its schedule; None with no quick way."""
        return None

    def repaired_schedule(self, flows_bps: dict[int, float], proposed: Shares) -> Shares:
        """Remove idle links from a solver's schedule, and add time for links that its tolerance left short."""

    def surviving(self, entry: ScheduleEntry, links: Sequence[int | None]) -> SendSet:
        """Keep the part of an earlier entry that can still send together. `links` are its present link indices."""

    def as_ordered(self, entry: ScheduleEntry, links: Sequence[int | None], works: bool = False) -> SendSet | None:
        """Return an earlier entry unchanged if it still works without the fade margin, or else None.

        `works` says that it has verified on this very mesh.
        """

    def with_powers(
        self, entries: list[ScheduleEntry], column: Mapping[str, int], in_force: Sequence[ScheduleEntry]
    ) -> tuple[list[ScheduleEntry], list[int]]:
        """Apply power control, if the mesh has it, and list the entries whose lowered powers spend fade margin.

        `column` gives the nodes' indices. Entries that are `in_force` keep their powers where they can.
        """
        return entries, []

    def wastes_power(self, entries: Sequence[ScheduleEntry], column: Mapping[str, int]) -> bool:
        """Check whether power control would lower this earlier schedule by enough to be worth new orders."""
        return False

    def overrated(self, flows_bps: dict[int, float], shares: Shares) -> set[int]:
        """Find the links that could not carry their flow on this schedule under summed interference."""
        return set()
