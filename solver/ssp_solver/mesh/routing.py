"""Routing and scheduling given loads in the least airtime."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ssp_solver.access.choices import Choices
from ssp_solver.arrays import Floats, Ints, sum_by
from ssp_solver.backends.glop import Glop
from ssp_solver.backends.protocol import INFINITY
from ssp_solver.budget import must_stop_searching
from ssp_solver.mesh.frame import LEAST_LOAD
from ssp_solver.mesh.lp import MeshProgram, granted_bps
from ssp_solver.mesh.models import scheduler_for
from ssp_solver.mesh.paths import Routes, flows_along, split_into_routes
from ssp_solver.mesh.protocol import Shares
from ssp_solver.radio.mesh import MeshGraph, SendSet
from ssp_solver.radio.network import Network

# A frame this much too long is squeezed to fit, well inside the tolerance of 1e-6 that an allocation promises.
SQUEEZE = 2e-7
_MOST_ROUNDS = 30
_KEPT_OF_THE_TAIL = 0.1
_HOPELESS = 1.1


@dataclass(frozen=True)
class Routed:
    """Devices' choices, with the routes and the schedule that carry their traffic."""

    choices: Choices
    routes: list[Routes]
    flows_bps: dict[int, float]
    shares: Shares

    @classmethod
    def along(cls, mesh: MeshGraph, choices: Choices, routes: list[Routes], proposed: Shares) -> "Routed":
        """Follow these routes, on the proposed schedule with more time for any link that is short of it."""
        flows_bps = flows_along(routes)
        return cls(choices, routes, flows_bps, scheduler_for(mesh).repaired_schedule(flows_bps, proposed))

    @classmethod
    def nobody(cls, device: Ints) -> "Routed":
        return cls(Choices.left_out(device), [[] for _ in device], {}, {})

    @property
    def airtime(self) -> float:
        return sum(self.shares.values())

    def renumbered(self, device: Ints) -> "Routed":
        return replace(self, choices=replace(self.choices, device=device))

    def for_all(self, devices: int) -> "Routed":
        """Expand to one row a device, in order."""
        routes = dict(zip(self.choices.device.tolist(), self.routes, strict=True))
        return replace(self, choices=self.choices.for_all(devices), routes=[routes.get(u, []) for u in range(devices)])


def greedy_flows(mesh: MeshGraph, node_loads_bps: Floats) -> tuple[dict[int, float], Shares]:
    """Try single-path routings with greedy schedules. Returns the first that fits the frame, or the shortest."""
    tried = []
    for paths in mesh.greedy_routings:
        flows_bps: dict[int, float] = defaultdict(float)
        for node in np.flatnonzero(node_loads_bps).tolist():
            for link in paths[node]:
                flows_bps[link] += float(node_loads_bps[node])
        tried.append((dict(flows_bps), scheduler_for(mesh).greedy_schedule(flows_bps)))
        if sum(tried[-1][1].values()) <= 1 + 1e-12 or must_stop_searching():
            break
    return min(tried, key=lambda attempt: sum(attempt[1].values()))


def route_greedily(network: Network, choices: Choices, found: tuple[dict[int, float], Shares] | None = None) -> Routed:
    """Route and schedule with no LP, or as `greedy_flows` has `found`. The schedule may be longer than the frame."""
    return _routed(network, choices, *(found or greedy_flows(network.mesh, choices.node_loads_bps(network))))


def route(network: Network, choices: Choices, send_sets: Iterable[SendSet], time_limit_s: float) -> Routed | None:
    """Carry the choices in the least airtime that these sets allow; None if even their least rates do not fit.

    Rates that overrun the frame, as a solver's tolerance lets them, are lowered until they fit.
    """
    if not choices.node_loads_bps(network).any():
        return Routed(choices, [[] for _ in range(len(choices))], {}, {})
    program = MeshProgram(network.mesh, Glop(), airtime=INFINITY, share_cost=1.0)
    program.add_sets(send_sets)
    program.add_sets(map(scheduler_for(network.mesh).alone, network.mesh.first_hops))
    return _cut_to_fit(network, choices, lambda trial, _: _least_airtime(network, trial, program, time_limit_s))


def route_unchanged(
    network: Network, choices: Choices, send_sets: Sequence[SendSet], time_limit_s: float
) -> Routed | None:
    """Route without lowering any rate, generating further send sets until the loads fit."""
    mesh, scheduler, deadline = network.mesh, scheduler_for(network.mesh), time.monotonic() + time_limit_s
    if not mesh.connected[choices.served.node].all():
        return None
    if not choices.node_loads_bps(network).any():
        return route_greedily(network, choices)
    program, rng = MeshProgram(mesh, Glop(), airtime=INFINITY, share_cost=1.0), np.random.default_rng(0)
    program.add_sets([*send_sets, *map(scheduler.alone, mesh.first_hops)])
    for _ in range(_MOST_ROUNDS):
        found = _least_airtime(network, choices, program, deadline - time.monotonic())
        if found and found.airtime <= 1 + SQUEEZE:
            return found
        if not found:
            break
        weights = mesh.link_weights(program.backhaul_prices())
        heavy = scheduler.heavy_sets(weights, list(program.shares()), rng)
        # The least airtime is at least the present one, over the weight of the heaviest set.
        hopeless = heavy and found.airtime > _HOPELESS * mesh.weight_of(heavy[0], weights)
        if hopeless or not program.add_sets(sends for sends in heavy if mesh.weight_of(sends, weights) > 1 + 1e-6):
            break
    greedy = route_greedily(network, choices)
    return greedy if greedy.airtime <= 1 + SQUEEZE else None


def route_within(network: Network, choices: Choices, shares: Shares, time_limit_s: float) -> Routed | None:
    """Route on a fixed schedule, lowering rates if need be."""
    mesh, program = network.mesh, MeshProgram(network.mesh, Glop(), airtime=INFINITY, share_cost=1.0)
    program.add_schedule(shares)
    granted = granted_bps(mesh, shares)

    def within(trial: Choices, _: float) -> Routed | None:
        loads = trial.node_loads_bps(network) / program.unit_bps
        for node, row in program.router_rows.items():
            program.simplex.cap(row, -max(float(loads[node]), LEAST_LOAD) if loads[node] else 0)
        if not program.solve(time_limit_s, dual=True):
            return None
        flows_bps = flows_along(routes := _routes(network, trial, program.flows_bps()))
        if not flows_bps.keys() <= granted.keys():
            return None
        stretch = max((bps / granted[link] for link, bps in flows_bps.items()), default=0)
        if stretch > 1 + SQUEEZE:
            # Reported as a frame that much too long, so that the rates are cut.
            return Routed(trial, routes, flows_bps, {(): stretch})
        return Routed(trial, routes, flows_bps, scheduler_for(mesh).repaired_schedule(flows_bps, shares))

    return _cut_to_fit(network, choices, within)


def route_along(network: Network, choices: Choices, flows_bps: dict[int, float], shares: Shares) -> Routed | None:
    """Route with no LP, along flows and a schedule that were made for nearly the same loads."""
    if sum(shares.values()) > _HOPELESS:
        choices, flows_bps, shares = _throttled(network, choices, flows_bps) or (choices, flows_bps, shares)
    if sum(shares.values()) > 1 + SQUEEZE:
        choices, flows_bps, shares = _within_the_frame(network, choices, flows_bps, shares)

    def follow(trial: Choices, cut: float) -> Routed:
        less_bps = {link: (1 - cut) * bps for link, bps in flows_bps.items()}
        return _routed(network, trial, less_bps, {links: (1 - cut) * share for links, share in shares.items()})

    return _cut_to_fit(network, choices, follow)


def _throttled(
    network: Network, choices: Choices, flows_bps: dict[int, float]
) -> tuple[Choices, dict[int, float], Shares] | None:
    """Slow the devices whose traffic crosses the crowded parts of the mesh, and schedule the rest afresh."""
    mesh, loads_bps = network.mesh, choices.node_loads_bps(network)
    routes = split_into_routes(mesh, flows_bps, np.arange(len(loads_bps)), loads_bps)
    paths = [path for own in routes for path in own]
    if not (paths and (found := scheduler_for(mesh).throttled(paths))):
        return None
    kept_bps, shares = found[0] * [bps for _, bps in paths], found[1]
    room_bps = sum_by(np.repeat(np.arange(len(routes)), [len(own) for own in routes]), kept_bps, len(routes))
    slower = [(links, bps) for (links, _), bps in zip(paths, kept_bps.tolist(), strict=True)]
    return choices.within(network, room_bps), flows_along([slower]), shares


def _within_the_frame(
    network: Network, choices: Choices, flows_bps: dict[int, float], shares: Shares
) -> tuple[Choices, dict[int, float], Shares]:
    """Cut a schedule off where the frame ends, and slow only the devices whose paths lose time by that."""
    mesh, ends = network.mesh, np.cumsum(list(shares.values()))
    tail = 1 - _KEPT_OF_THE_TAIL * (ends[-1] - 1) if ends[-1] < 1 / _KEPT_OF_THE_TAIL else 0
    shares = {
        sends: share if end <= tail else share * (1 - tail) / (ends[-1] - tail + share)
        for (sends, share), end in zip(shares.items(), ends.tolist(), strict=True)
    }
    flows_bps = flows_along(routes := _routes(network, choices, flows_bps))
    granted = granted_bps(mesh, shares)
    fits = {link: min(1.0, granted.get(link, 0) / bps) for link, bps in flows_bps.items()}
    routes = [[(links, bps * min(map(fits.__getitem__, links))) for links, bps in paths] for paths in routes]
    carried_bps = np.maximum([sum(bps for _, bps in paths) for paths in routes], network.least_rate_bps[choices.device])
    return choices.at(np.where(choices.is_elastic(network), carried_bps, choices.rate_bps)), flows_along(routes), shares


def _cut_to_fit(network: Network, choices: Choices, carry: Callable[[Choices, float], Routed | None]) -> Routed | None:
    spare_bps = np.where(choices.is_elastic(network), choices.rate_bps - network.least_rate_bps[choices.device], 0.0)
    cut, boldness = 0.0, 1.1
    while routed := carry(choices.at(choices.rate_bps - cut * spare_bps), cut):
        overrun = routed.airtime - 1
        if overrun <= SQUEEZE:
            return routed
        if cut == 1 or not spare_bps.any():
            break
        cut, boldness = min(1.0, cut + boldness * (1 - cut) * overrun / routed.airtime), 3 * boldness
    return None


def _least_airtime(
    network: Network, choices: Choices, program: MeshProgram[Glop], time_limit_s: float
) -> Routed | None:
    loads_bps = choices.node_loads_bps(network)
    # The programme is homogeneous in the loads, so light ones can be scaled clear of the solver's tolerance.
    scale = 1 / float(loads_bps @ network.mesh.airtime_s_per_bit)
    for node, row in program.router_rows.items():
        program.simplex.cap(row, -scale * float(loads_bps[node]) / program.unit_bps)
    if not program.solve(time_limit_s, dual=True):
        return None
    flows_bps = {link: flow_bps / scale for link, flow_bps in program.flows_bps().items()}
    shares = {links: share / scale for links, share in program.shares().items()}
    return _routed(network, choices, flows_bps, shares)


def _routed(network: Network, choices: Choices, rough_flows_bps: dict[int, float], shares: Shares) -> Routed:
    return Routed.along(network.mesh, choices, _routes(network, choices, rough_flows_bps), shares)


def _routes(network: Network, choices: Choices, rough_flows_bps: dict[int, float]) -> list[Routes]:
    return split_into_routes(network.mesh, rough_flows_bps, choices.node, choices.mesh_loads_bps(network))
