"""The antennas of a state and of its survey, on one plane, and the readings between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ssp_documents.errors import InputError
from ssp_documents.state import Device, NetworkState, Node
from ssp_documents.units import counted, some
from ssp_propagation.paths import Ends, Floats, Ints
from ssp_propagation.plane import Plane
from ssp_solver.radio.antennas import off_beam_db

SAME_PLACE_M = 100
"""A node of the survey is the state's node of that id, unless they are further apart than this."""


@dataclass(frozen=True)
class Sites:
    plane: Plane
    nodes: list[Node]
    """The state's nodes that have a position. They are the first rows of `receivers`; the survey's own follow."""
    receivers: Ends
    measured_at: Ends
    measured_by: Ints
    measured_db: Floats
    """One for each reading, without antenna gains and extra loss."""
    from_survey: Ints
    """The readings that come from the other state."""
    warnings: list[str]

    @classmethod
    def of(cls, state: NetworkState, survey: NetworkState | None) -> Self:
        nodes = [node for node in state.nodes if node.position]
        if not nodes:
            raise InputError.at("nodes", "No node has a position, so no gain can be predicted. Add nodes[].position.")
        positions = [position for *_, position in state.positions()]
        for section, i, position in survey.positions()[:1] if survey else ():
            if position.kind != positions[0].kind:
                finding = f"The survey's {section}[{i}].position has {position.kind}, but the state has"
                raise InputError.at("survey", f"{finding} {positions[0].kind}. Use one kind in both.")
        plane, receivers, warnings = Plane.around(positions), list(nodes), []
        own = {node.id: (k, node) for k, node in enumerate(nodes)}
        theirs, moved = {}, []
        for node in survey.nodes if survey else ():
            if node.id in own and (not node.position or _apart_m(plane, node, own[node.id][1]) <= SAME_PLACE_M):
                k, same = own[node.id]
                theirs[node.id] = (k, _as_surveyed(same, node))
            elif node.position:
                moved += [node.id] * (node.id in own)
                theirs[node.id] = (len(receivers), node)
                receivers.append(node)
        if moved:
            warnings.append(
                f"The survey has {some(moved)} more than {SAME_PLACE_M} m from the state's node of that id, "
                "so they count as different receivers."
            )
        readings, unplaced = _readings(state, own)
        from_state = len(readings)
        if survey:
            more, more_unplaced = _readings(survey, theirs)
            if not more:
                fix = "Give its devices a position and gains_db, and its nodes a position."
                raise InputError.at("survey", f"The survey has no reading with both ends placed. {fix}")
            # A device that is in both states counts once.
            known = {(device.id, k, gain_db) for device, k, gain_db in readings}
            readings += [one for one in more if (one[0].id, *one[1:]) not in known]
            unplaced += more_unplaced
        if unplaced:
            warnings.append(f"Not learnt from: {counted(unplaced, 'measured gain')} with an end that has no position.")
        return cls(
            plane,
            nodes,
            ends_of(plane, receivers),
            ends_of(plane, [device for device, _, _ in readings]),
            np.array([k for _, k, _ in readings], dtype=np.int64),
            np.array([gain_db for *_, gain_db in readings]),
            np.arange(from_state, len(readings)),
            warnings,
        )


def ends_of(plane: Plane, things: Sequence[Node | Device]) -> Ends:
    """Each must have a position."""
    xy_m = plane.xy_m([thing.position for thing in things if thing.position]) if things else np.zeros((0, 2))
    return Ends(xy_m, np.array([thing.height_m for thing in things], dtype=np.float64))


def _apart_m(plane: Plane, one: Node, other: Node) -> float:
    return float(np.hypot(*np.subtract(*ends_of(plane, [one, other]).xy_m)))


def _as_surveyed(own: Node, surveyed: Node) -> Node:
    """The state fills in what the survey leaves out about an antenna, unless another gain shows it to be another."""
    given = surveyed.model_dump(
        include={"antenna_dbi", "feeder_loss_db", "azimuth_deg", "beamwidth_deg"}, exclude_unset=True
    )
    if given.get("antenna_dbi", own.antenna_dbi) != own.antenna_dbi:
        return surveyed.model_copy(update={"position": own.position})
    return own.model_copy(update=given)


def _readings(state: NetworkState, nodes: dict[str, tuple[int, Node]]) -> tuple[list[tuple[Device, int, float]], int]:
    """List (device, receiver, gain) where both ends have a position, and count the other gains."""
    column, receivers = {name: j for j, name in enumerate(nodes)}, [node for _, node in nodes.values()]
    heard = [
        (u, name, gain_db)
        for u, device in enumerate(state.devices)
        for name, gain_db in (device.gains_db or {}).items()
        if device.position and name in nodes
    ]
    pairs = [u for u, _, _ in heard], [column[name] for _, name, _ in heard]
    losses_db = np.broadcast_to(off_beam_db(state.devices, receivers, pairs), len(heard)).tolist()
    found = [
        (state.devices[u], nodes[name][0], gain_db - state.devices[u].own_gain_db - nodes[name][1].own_gain_db + off_db)
        for (u, name, gain_db), off_db in zip(heard, losses_db, strict=True)
    ]
    return found, sum(len(device.gains_db or ()) for device in state.devices) - len(found)
