"""Sets of sends under summed interference, as a `Scheduler`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssp_documents.allocation import ScheduleEntry
from ssp_solver.arrays import Floats
from ssp_solver.budget import must_stop_searching
from ssp_solver.mesh.protocol import Scheduler, SetBound, Shares
from ssp_solver.mesh.sinr import power, schedule
from ssp_solver.mesh.sinr.bound import QuickRegions, around_base_stations, heaviest_set
from ssp_solver.mesh.sinr.cliques import NodeCliques
from ssp_solver.mesh.sinr.local_search import LocalSearches, SendOptions, send_options
from ssp_solver.mesh.sinr.staircase import Staircase
from ssp_solver.radio.mesh import SendSet
from ssp_solver.radio.sinr import SinrMesh

_SEARCHES, _FROM_NOTHING = 24, 4
_MANY_LINKS, _MANY_SENDERS = 6000, 128
_SPARE_LINKS = 300
_FILLED_AT_ONCE = 32


@dataclass(frozen=True)
class SinrScheduler(Scheduler):
    mesh: SinrMesh

    @cached_property
    def _rate(self) -> Staircase:
        return Staircase(self.mesh.modes, never_too_low=False)

    def send_cliques(self) -> NodeCliques | None:
        is_crowded = len(self.mesh.sender) >= _MANY_LINKS and len(self.mesh.first_hops) >= _MANY_SENDERS
        return NodeCliques(self.mesh) if is_crowded and len(self.mesh.width_hz) == 1 else None

    def regions(self) -> QuickRegions | None:
        senders = around_base_stations(self.mesh) if len(self.mesh.width_hz) == 1 else []
        return QuickRegions(self.mesh, senders) if len(senders) > 1 else None

    def alone(self, link: int) -> SendSet:
        return schedule.alone(self.mesh, link)

    def joined(self, sends: SendSet, link: int) -> Iterator[SendSet]:
        mesh, links = self.mesh, np.append(self.mesh.links_of(sends), link)
        if len({*mesh.sender[links].tolist(), *mesh.receiver[links].tolist()}) == 2 * len(links):
            for channel in schedule.on_every_channel(mesh, links[-1:])[1].tolist():
                yield mesh.at_best_modes(links, np.append(mesh.settings_of(sends)[0], channel))

    def heavy_sets(self, weights: Floats, starts: Sequence[SendSet], rng: np.random.Generator) -> list[SendSet]:
        if not weights.any():
            return []
        starts = [*starts[: _SEARCHES - _FROM_NOTHING], *[()] * _SEARCHES][:_SEARCHES]
        searches = LocalSearches(self.mesh, self._rate, send_options(self.mesh, weights, starts, rng), starts)
        found = searches.improve(16 + 3 * min(max(map(len, starts)) or 8, 40), rng)
        found.append(self.alone(int(weights.argmax())))
        return sorted(dict.fromkeys(filter(None, found)), key=lambda sends: -self.mesh.weight_of(sends, weights))

    def heaviest_set(self, weights: Floats, slack: float, time_limit_s: float) -> SetBound:
        rng = np.random.default_rng(0)
        known = self.heavy_sets(weights, self.heavy_sets(weights, [], rng), rng)
        return heaviest_set(self.mesh, weights, known[0] if known else (), slack, time_limit_s)

    def filled(self, send_sets: Sequence[SendSet], spare: Sequence[int]) -> list[SendSet]:
        mesh, spare, result = self.mesh, spare[:_SPARE_LINKS], list[SendSet]()
        liking = np.zeros(len(mesh.sender))
        liking[list(spare)] = np.linspace(1, 0.5, len(spare))
        for first in range(0, len(send_sets), _FILLED_AT_ONCE):
            if must_stop_searching():
                return [*result, *send_sets[first:]]
            some = send_sets[first : first + _FILLED_AT_ONCE]
            found = send_options(mesh, liking, some, np.random.default_rng(0))
            options = SendOptions(found.link, found.channel, np.maximum(found.worth, 1e-6))
            result += LocalSearches(mesh, self._rate, options, some).grow(at_no_cost=True) if len(found.link) else some
        return result

    def greedy_schedule(self, flows_bps: dict[int, float]) -> Shares:
        return schedule.greedy_schedule(self.mesh, self._rate, flows_bps)

    def repaired_schedule(self, flows_bps: dict[int, float], proposed: Shares) -> Shares:
        return schedule.repaired_schedule(self.mesh, flows_bps, proposed)

    def surviving(self, entry: ScheduleEntry, links: Sequence[int | None]) -> SendSet:
        names = [send.channel for send in entry.sends] if entry.sends else [None] * len(links)
        pairs = [(link, self.mesh.channel_numbers.get(name)) for link, name in zip(links, names, strict=False)]
        kept = np.array([pair for pair in pairs if None not in pair], dtype=np.int64).reshape(-1, 2)
        return self.mesh.at_best_modes(kept[:, 0], kept[:, 1])

    def as_ordered(self, entry: ScheduleEntry, links: Sequence[int | None], works: bool = False) -> SendSet | None:
        mesh, sends = self.mesh, []
        for link, send in zip(links, entry.sends or (), strict=False):
            channel = mesh.channel_numbers.get(send.channel)
            if link is None or channel is None or send.mode not in mesh.modes.names:
                return None
            if not mesh.power_control and send.power_w != mesh.power_w[channel, mesh.sender[link]]:
                return None
            sends.append(
                link + len(mesh.sender) * (mesh.modes.names.index(send.mode) + channel * len(mesh.modes.names))
            )
        return tuple(sorted(sends)) if sends and (works or mesh.holds(sends, mesh.margin)) else None

    def with_powers(
        self, entries: list[ScheduleEntry], column: Mapping[str, int], in_force: Sequence[ScheduleEntry]
    ) -> tuple[list[ScheduleEntry], list[int]]:
        return (
            power.with_least_powers(self.mesh, column, entries, in_force) if self.mesh.power_control else (entries, [])
        )

    def wastes_power(self, entries: Sequence[ScheduleEntry], column: Mapping[str, int]) -> bool:
        return self.mesh.power_control and power.wastes_power(self.mesh, column, entries)
