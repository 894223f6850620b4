"""Maximise the number of devices served in a small network, by one MIP over nodes, slots and the mesh's schedule.

Rounding the LP can miss the best count, above all where the mesh frame has few slots: the LP prefers fast links, and
ignores that each link in use takes a whole slot. A further router then changes the LP, and could lower the count.
"""

import itertools
from collections import defaultdict

import numpy as np
from ortools.linear_solver import linear_solver_pb2

from ssp_solver.access.choices import Choices
from ssp_solver.access.packing import NO_SLOT
from ssp_solver.arrays import Floats, Ints
from ssp_solver.backends.mip import add_row, add_variable, solve_mip
from ssp_solver.backends.protocol import INFINITY
from ssp_solver.budget import Budget
from ssp_solver.certified.prices.subproblem import AdmissionSubproblem
from ssp_solver.certified.rounding.carrying import Incumbent
from ssp_solver.mesh.models import scheduler_for
from ssp_solver.mesh.routing import route, route_within
from ssp_solver.radio.mesh import MeshGraph, SendSet

_MOST_DEVICES, _MOST_LINKS = 30, 150
_MOST_SETS_TRIED = 4000
_MOST_NODES = 500

_Terms = list[tuple[int, float]]
"""Variables, each with its coefficient."""


def admit_by_mip(subproblem: AdmissionSubproblem, best: Incumbent, budget: Budget, until: float) -> Incumbent:
    """Try to serve more than `best`, required devices first. Returns `best` on failure, or for a large network."""
    network, mesh = subproblem.network, subproblem.network.mesh
    devices = len(network.device_ids)
    if devices > _MOST_DEVICES or len(mesh.sender) > _MOST_LINKS or budget.spent(until):
        return best
    program = _Program(subproblem, best.served)
    levels, _ = solve_mip(program.model, 0.9, budget.left_s(until), _MOST_NODES)
    budget.spent(until)
    if levels is None:
        return best
    choices, shares = program.choices(levels), program.shares(levels)
    if mesh.frame_slots and choices.node_loads_bps(network).any():
        routed = route_within(network, choices, shares, budget.left_s())
    else:
        routed = route(network, choices, shares, budget.left_s())
    if routed is None or subproblem.served(choices) <= best.served:
        return best
    return Incumbent.of(subproblem, routed, program.slots(levels, choices))


def _send_sets(mesh: MeshGraph) -> list[SendSet]:
    """List every link alone, and then sets that can send together, smallest first, up to the limit on tries."""
    scheduler, links = scheduler_for(mesh), np.flatnonzero(mesh.connected[mesh.receiver]).tolist()
    found: list[SendSet] = [()]
    # `found` grows while this generator walks through it.
    tries = (
        (sends, larger)
        for sends in found
        for last in [mesh.links_of(sends).max(initial=-1)]
        for link in links
        if link > last
        for larger in scheduler.joined(sends, link)
    )
    redundant: set[SendSet] = {()}
    for sends, larger in itertools.islice(tries, _MOST_SETS_TRIED):
        if len(larger) > len(sends):
            found.append(larger)
            redundant.update(itertools.combinations(larger, len(sends)))
    alone = [scheduler.alone(link) for link in links]
    return [sends for sends in alone + [sends for sends in found if len(sends) > 1] if sends not in redundant]


class _Program:
    """The admission MIP. Each device takes at most one node, on its fewest sub-channels and at its least rate."""

    def __init__(self, subproblem: AdmissionSubproblem, served_before: tuple[int, int]) -> None:
        self._network, self._options = subproblem.network, subproblem.narrowest(np.arange(len(subproblem.uplinks.node)))
        self.model = linear_solver_pb2.MPModelProto(maximize=True)
        devices = len(self._network.device_ids)
        worth = 1.0 + devices * self._network.required[self._options.device]
        self._picks = np.array([add_variable(self.model, 1, whole=True, worth=one) for one in worth.tolist()])
        add_row(self.model, self._picks, worth.tolist(), devices * served_before[0] + served_before[1] + 1, INFINITY)
        for u in range(devices):
            self._at_most([(pick, 1) for pick in self._picks[self._options.device == u]], 1)
        self._blocks = self._add_access_slots()
        self._turns = self._add_mesh()

    def _at_most(self, terms: _Terms, most: float) -> None:
        add_row(self.model, [variable for variable, _ in terms], [factor for _, factor in terms], -INFINITY, most)

    def _add_access_slots(self) -> dict[int, list[int]]:
        """Returns, by width in sub-channels, the variables that count such blocks in each slot."""
        network, count = self._network, self._options.count
        slots, width = range(min(network.slots, len(network.device_ids))), network.access.subchannels
        blocks = {
            size: [add_variable(self.model, width // size, whole=True) for _ in slots]
            for size in np.unique(count).tolist()
        }
        for size, by_slot in blocks.items():
            self._at_most([(pick, 1.0) for pick in self._picks[count == size]] + [(one, -1.0) for one in by_slot], 0)
        for slot in slots:
            self._at_most([(by_slot[slot], size) for size, by_slot in blocks.items()], width)
        return blocks

    def _add_mesh(self) -> dict[SendSet, int]:
        """Returns the variable for each set's airtime: in slots if the frame has any, or else as a share."""
        mesh, load_bps = self._network.mesh, self._options.mesh_loads_bps(self._network)
        if not load_bps.any():
            return {}
        frame = mesh.frame_slots or 1
        turns = {sends: add_variable(self.model, frame, whole=bool(mesh.frame_slots)) for sends in _send_sets(mesh)}
        self._at_most([(turn, 1) for turn in turns.values()], frame)
        unit_bps, granted = float(mesh.capacity_bps.max()) / frame, defaultdict[int, _Terms](list)
        for sends, turn in turns.items():
            for link, speed in zip(mesh.links_of(sends).tolist(), mesh.speeds(sends).tolist(), strict=True):
                granted[link].append((turn, speed * mesh.capacity_bps[link] / frame / unit_bps))
        # A load above every link's capacity cannot be carried, however large it is.
        self._add_flow(np.minimum(load_bps / unit_bps, 2 * frame), granted)
        if mesh.frame_slots:
            # A meter's load is below the solver's tolerance. A second flow, of 1 for each device, gets it a path.
            devices = float(len(self._network.device_ids))
            usable = {link: [(turn, devices) for turn, _ in terms] for link, terms in granted.items()}
            self._add_flow((load_bps > 0).astype(np.float64), usable)
        return turns

    def _add_flow(self, load: Floats, granted: dict[int, _Terms]) -> None:
        """Carry each picked option's load to a base station, within what the sets grant each link."""
        mesh, surplus = self._network.mesh, defaultdict[int, _Terms](list)
        for row in np.flatnonzero(load).tolist():
            surplus[int(self._options.node[row])].append((self._picks[row], load[row]))
        for link, terms in granted.items():
            flow = add_variable(self.model, INFINITY)
            self._at_most([(flow, 1), *((turn, -amount) for turn, amount in terms)], 0)
            surplus[int(mesh.sender[link])].append((flow, -1))
            surplus[int(mesh.receiver[link])].append((flow, 1))
        for node, terms in surplus.items():
            if not mesh.is_sink[node]:
                self._at_most(terms, 0)

    def choices(self, levels: Floats) -> Choices:
        return self._options[levels[self._picks] > 0.5].for_all(len(self._network.device_ids))

    def shares(self, levels: Floats) -> dict[SendSet, float]:
        slots = self._network.mesh.frame_slots
        shares = {sends: round(levels[turn]) / slots if slots else levels[turn] for sends, turn in self._turns.items()}
        return {sends: share for sends, share in shares.items() if share > 0}

    def slots(self, levels: Floats, choices: Choices) -> Ints:
        slot = np.full(len(choices), NO_SLOT)
        for size, by_slot in self._blocks.items():
            rows = np.flatnonzero(choices.count == size)
            slot[rows] = np.repeat(np.arange(len(by_slot)), np.rint(levels[by_slot]).astype(np.int64))[: len(rows)]
        return slot
