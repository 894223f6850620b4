"""Select sites, ignoring capacity limits, and then score and refine the selection by full solves."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ssp_documents.allocation import Allocation
from ssp_documents.placement import ChosenSite, Placement, Step
from ssp_documents.state import NetworkState
from ssp_documents.summary import Batteries
from ssp_documents.units import counted, some
from ssp_solver.arrays import Bools
from ssp_solver.budget import Budget
from ssp_solver.placement.bound import lagrangian_bound
from ssp_solver.placement.exact import SiteProgram
from ssp_solver.placement.search import Choice
from ssp_solver.placement.sites import Sites
from ssp_solver.placement.survey import Estimates
from ssp_solver.radio.objective import relative_gap
from ssp_solver.solving import solve
from ssp_solver.verifier import checked

_CHOOSE_UNTIL, _AGAIN_UNTIL, _SWAP_UNTIL, _PROVE_UNTIL, _CURVE_UNTIL = 0.3, 0.5, 0.6, 0.75, 0.95
_SOLVE_GAP, _CLOSE = 0.002, 0.01
_DEVICES_FOR_SWAPS, _DEVICES_FOR_CURVE = 3000, 50_000
"""Limits on solves × devices for the swaps and the curve. Unlike time limits, they keep results repeatable."""


@dataclass(frozen=True)
class _Scored:
    built: Bools
    allocation: Allocation
    served: tuple[int, int]
    """The number of required devices served, and of all."""

    @property
    def rank(self) -> tuple[tuple[int, int], float]:
        return self.served, self.allocation.objective.value


class Planner:
    def __init__(self, state: NetworkState, clock: Budget) -> None:
        self._estimates, self._clock = Estimates.of(state), clock
        self._sites = Sites.of(self._estimates)
        self._names = np.array(self._sites.network.node_ids, dtype=object)
        self._required = {device.id for device in state.devices if device.required}
        self._scored: dict[bytes, _Scored] = {}
        self._warnings: list[str] = []

    def place(self, budget: float | None) -> Placement:
        """Choose sites within the budget. With None, spend the least that serves every reachable device."""
        sites, clock = self._sites, self._clock
        clock.report("choosing sites")
        choice = Choice(sites, sites.worth(sites.network.slots, 0.0))
        unreachable = np.flatnonzero(~np.isfinite(choice.worth.max(axis=1)))
        serves_all = budget is None
        budget, is_least = self._least_for_all(choice) if budget is None else (budget, False)
        bound = self._choose(choice, budget, _CHOOSE_UNTIL)
        best, could_serve = self._score(choice.built), int(choice.is_served.sum())
        found = best.allocation
        assert found.prices is not None
        if (found.slots, found.prices.subchannel) != (sites.network.slots, 0) and not clock.spent(_AGAIN_UNTIL):
            # Select again with the frame length and the sub-channel price that the solve found.
            choice = Choice(sites, sites.worth(found.slots, found.prices.subchannel), best.built)
            self._choose(choice, budget, _AGAIN_UNTIL)
            best = max(best, self._score(choice.built), key=lambda scored: scored.rank)
        # Score the baseline, with no new site, before time gets short.
        self._score(np.zeros_like(best.built))
        best = self._swapped(best, choice, budget, bound, could_serve)
        best = self._without_idle_sites(best, serves_all)
        if serves_all:
            best = self._cheapest_for_as_many(best) if best.served[1] < could_serve else best
            budget = float(sites.cost[best.built].sum())
            if budget and not is_least:
                self._warnings.append(f"It is not proven that {budget:g} is the least cost that serves everyone.")
        if best.served[1] < could_serve:
            self._warnings.append(f"Sites can reach {could_serve:,} devices, but sub-channels or airtime run out.")
        return self._described(best, choice, budget, self._bound(best, budget), unreachable.tolist())

    def _least_for_all(self, choice: Choice) -> tuple[float, bool]:
        """Find the cost of reaching every reachable device, and whether it is proven to be the least."""
        list(choice.grow(math.inf, until_all_served=True))
        choice.prune(only_to_serve=True)
        least, program = 0.0, SiteProgram(self._sites, choice.worth)
        if program.is_small and choice.cost:
            found = program.cheapest_for_all(self._clock, _CHOOSE_UNTIL / 2)
            if found.built is not None and self._sites.cost[found.built].sum() < choice.cost:
                choice.become(found.built)
            least = -found.bound
        return choice.cost, least >= 0.999 * choice.cost

    def _choose(self, choice: Choice, budget: float, until: float) -> float:
        """Improve `choice` by local search, and by MIP if it is small. Returns its value without capacity limits."""
        choice.improve(budget, self._clock, until)
        program = SiteProgram(self._sites, choice.worth)
        if program.is_small and not self._clock.spent(until):
            if not choice.is_served[np.isfinite(choice.worth.max(axis=1))].all():
                self._take_if_better(choice, program.most_served(budget, self._clock, until).built)
            least = float(program.priority @ choice.is_served)
            self._take_if_better(choice, program.best(budget, least, self._clock, until).built)
            choice.prune()
        return float(choice.has[choice.is_served].sum())

    @staticmethod
    def _take_if_better(choice: Choice, built: Bools | None) -> None:
        before = choice.built
        if built is not None and choice.become(built) <= 0:
            choice.become(before)

    def _score(self, built: Bools) -> _Scored:
        if (key := built.tobytes()) not in self._scored:
            self._clock.report(f"solving with {counted(int(built.sum()), 'site')}")
            state = self._estimates.with_routers_at(self._names[built].tolist())
            # The first solve scores the answer itself, and so gets most of the time that is left.
            with self._clock.part(0.25 if self._scored else 0.8) as part:
                allocation = checked(state, solve(state, gap=_SOLVE_GAP, time_limit_s=part.time_limit_s))
                part.limit_hit = _was_cut_short(allocation)
            served = sum(device.id in self._required for device in allocation.devices), len(allocation.devices)
            self._scored[key] = _Scored(built, allocation, served)
        return self._scored[key]

    def _gap(self, scored: _Scored, bound: float) -> float:
        network, objective = self._sites.network, scored.allocation.objective
        served = np.isin(network.device_ids, [device.id for device in scored.allocation.devices])
        return relative_gap(objective.kind, objective.value, bound, float(network.weight[served].sum()))

    def _swapped(self, best: _Scored, choice: Choice, budget: float, promised: float, could_serve: int) -> _Scored:
        """If the full solve falls short of the `promised` value, try the most promising swaps by full solves."""
        if best.served[1] == could_serve and self._gap(best, promised) <= _CLOSE:
            return best
        choice.become(best.built)
        tries = min(_DEVICES_FOR_SWAPS // len(choice.has), 8)
        swaps = [choice.replacement(site, budget) for site in np.flatnonzero(best.built).tolist()] if tries else []
        for _, built in sorted(filter(None, swaps), key=lambda swap: -swap[0])[:tries]:
            if self._clock.spent(_SWAP_UNTIL):
                break
            best = max(best, self._score(built), key=lambda scored: scored.rank)
        return best

    def _without_idle_sites(self, best: _Scored, serves_all: bool) -> _Scored:
        """Drop the sites that carry no traffic. The model that chose them ignores capacity limits."""
        while True:
            devices = best.allocation.devices
            used = {d.node for d in devices} | {node for d in devices for route in d.routes for node in route.path}
            busy = best.built & np.array([name in used for name in self._names])
            if (busy == best.built).all():
                return best
            fewer = self._score(busy)
            is_as_good = serves_all or self._gap(fewer, best.allocation.objective.value) <= _CLOSE
            if fewer.served < best.served or (fewer.served == best.served and not is_as_good):
                return best
            best = fewer

    def _cheapest_for_as_many(self, best: _Scored) -> _Scored:
        """Drop each site without which as many devices are served, as happens when capacity runs out."""
        sites, built = self._sites, np.flatnonzero(best.built)
        if (nothing := self._score(np.zeros_like(best.built))).served >= best.served:
            return nothing
        dearest_first = built[np.argsort(-sites.cost[built], kind="stable")]
        for site in dearest_first[: _DEVICES_FOR_SWAPS // len(sites.network.device_ids)].tolist():
            if best.built[site] and not self._clock.spent(_PROVE_UNTIL):
                others = best.built & (np.arange(len(best.built)) != site)
                if (fewer := self._score(others & sites.connected(others))).served >= best.served:
                    best = self._without_idle_sites(fewer, serves_all=True)
        return best

    def _bound(self, best: _Scored, budget: float) -> float:
        """Bound the objective, with sub-channels at the allocation's price and the mesh's airtime taken as free."""
        self._clock.report("proving")
        sites, found = self._sites, best.allocation
        assert found.prices is not None
        price = found.prices.subchannel
        choice = Choice(sites, sites.worth(found.slots, price), best.built)
        bound = lagrangian_bound(choice, budget, best.served[1], self._clock, _PROVE_UNTIL)
        paid = price * found.slots * sites.network.access.subchannels
        program = SiteProgram(sites, choice.worth)
        if program.is_small and self._gap(best, bound + paid) > _SOLVE_GAP and not self._clock.spent(_PROVE_UNTIL):
            least = best.served[1] + len(choice.has) * best.served[0]
            bound = min(bound, program.best(budget, least, self._clock, _PROVE_UNTIL).bound)
        if self._gap(best, bound + paid) > _CLOSE and sum(entry.share for entry in found.schedule) > 0.99:
            self._warnings.append(
                "The mesh's airtime is short, which the bound ignores, so the gap overstates the loss."
            )
        return max(bound + paid, found.objective.value)

    def _described(
        self, best: _Scored, choice: Choice, budget: float, bound: float, unreachable: list[int]
    ) -> Placement:
        sites, found = self._sites, best.allocation
        order = self._building_order(best.built, choice)
        return Placement(
            chosen=self._names[order].tolist(),
            served=best.served[1],
            value=found.objective.value,
            upper_bound=bound,
            gap=self._gap(best, bound),
            curve=self._curve(order),
            budget=budget,
            cost=float(sites.cost[best.built].sum()),
            slots=found.slots,
            sites=self._purposes(best, order, choice),
            links=[(link.sender, link.receiver) for link in found.links],
            unserved=[device.id for device in found.unserved],
            unreachable=[sites.network.device_ids[u] for u in unreachable],
            warnings=[*self._remarks(), *self._warnings, *self._clock.warnings()],
        )

    def _building_order(self, built: Bools, choice: Choice) -> list[int]:
        """Order the sites by gain for their cost, each after the relays that it needs."""
        choice.become(np.zeros_like(built))
        waiting = [site for step in choice.grow(math.inf, among=built) for site in step.tolist()]
        waiting, order = list(dict.fromkeys([*waiting, *np.flatnonzero(built).tolist()])), list[int]()
        while waiting:
            reached = self._sites.connected(np.isin(np.arange(len(built)), order))
            order.append(next((site for site in waiting if self._sites.links[site, reached].any()), waiting[0]))
            waiting.remove(order[-1])
        return order

    def _curve(self, steps: list[int]) -> list[Step]:
        """Score the sites as they are built one by one. A large network gets only some steps, mostly early ones."""
        most = max(3, _DEVICES_FOR_CURVE // len(self._sites.network.device_ids))
        wanted = set(
            range(len(steps) + 1) if len(steps) < most else (np.linspace(0, 1, most) ** 2 * len(steps)).round()
        )
        built, added, curve = np.zeros(len(self._names), dtype=bool), list[int](), []
        for number, step in enumerate([[], *([site] for site in steps)]):
            built, added = built | np.isin(np.arange(len(built)), step), added + step
            if number in (0, len(steps)) or (number in wanted and not self._clock.spent(_CURVE_UNTIL)):
                found = self._score(built).allocation
                if _was_cut_short(found) and 0 < number < len(steps):
                    continue
                batteries = Batteries.of(found)
                curve.append(
                    Step(
                        cost=float(self._sites.cost[built].sum()),
                        served=len(found.devices),
                        value=found.objective.value,
                        added=self._names[added].tolist(),
                        battery_changes_a_year=batteries.changes_a_year if batteries else None,
                    )
                )
                added = []
        return curve

    def _purposes(self, best: _Scored, order: list[int], choice: Choice) -> list[ChosenSite]:
        devices, sites = best.allocation.devices, self._sites
        able = np.isfinite(choice.worth[:, sites.connected(best.built)]).sum(axis=1)
        choices = dict(zip(sites.network.device_ids, able.tolist(), strict=True))
        serves, only = Counter(d.node for d in devices), Counter(d.node for d in devices if choices[d.id] == 1)
        relays = Counter(node for d in devices for node in {node for route in d.routes for node in route.path[1:]})
        position = {node.id: node.position for node in self._estimates.state.nodes}
        return [
            ChosenSite(
                id=name,
                cost=sites.cost[site],
                devices=serves[name],
                only_site_for=only[name],
                relays_for=relays[name],
                position=position[name],
            )
            for site, name in zip(order, self._names[order], strict=True)
        ]

    def _remarks(self) -> list[str]:
        state, sites, remarks = self._estimates.state, self._sites, []
        predicted = sum(state.devices[u].predicted_gains is not None for u in self._estimates.devices)
        if predicted:
            remarks.append(
                f"For {counted(predicted, 'device')} with predictions, gains to the sites that were not predicted are "
                "estimates, which know nothing of the terrain. Run `ssp predict` on the state as built, and solve it."
            )
        if estimated := len(self._estimates.devices) - predicted:
            remarks.append(
                f"For {counted(estimated, 'surveyed device')}, gains to the candidates are estimates: the path-loss "
                "law, shifted to agree with what each measured. Survey the chosen sites before you build."
            )
        candidates = set(self._names[sites.is_candidate])
        if blind := sum(
            not device.position and candidates.isdisjoint([*(device.gains_db or ()), *(device.predicted_gains or ())])
            for device in state.devices
        ):
            remarks.append(
                f"No candidate can serve {counted(blind, 'device')} with neither a position nor a gain to one."
            )
        if cut_off := self._names[sites.is_candidate & ~sites.network.mesh.connected].tolist():
            why = " A channel with max_power_dbm must list them." if state.channels else ""
            remarks.append(f"No way to a base station, even with all sites built, from {some(cut_off)}.{why}")
        return remarks


def _was_cut_short(allocation: Allocation) -> bool:
    return any("time limit" in warning for warning in allocation.warnings)
