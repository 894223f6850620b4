"""Write the mesh's part of an allocation, which is the same for every kind of access."""

from collections.abc import Sequence
from typing import NamedTuple

from ssp_documents.allocation import LinkLoad, ScheduleEntry, UsedBand
from ssp_documents.units import counted
from ssp_solver.mesh.models import scheduler_for
from ssp_solver.mesh.routing import Routed
from ssp_solver.radio.network import Network


class WrittenMesh(NamedTuple):
    band: UsedBand
    links: list[LinkLoad]
    schedule: list[ScheduleEntry]
    airtime: float
    spending: list[int]
    """The entries that spend fade margin. One that holds only at lower powers counts, as bounds take full power."""
    warnings: list[str]


def written_mesh(network: Network, routed: Routed, in_force: Sequence[ScheduleEntry] | None) -> WrittenMesh:
    """`in_force` is the schedule that a steady plan follows. Under power control, its entries keep their powers."""
    mesh, names = network.mesh, network.node_ids
    ends = {link: (names[mesh.sender[link]], names[mesh.receiver[link]]) for link in sorted(routed.flows_bps)}
    schedule, start, frame = [], 0.0, routed.airtime if routed.airtime > 1 + 1e-12 else 1.0
    for sends, share in sorted(routed.shares.items()):
        links, share = [ends[link] for link in mesh.links_of(sends).tolist()], mesh.in_whole_slots(share / frame)
        schedule.append(ScheduleEntry(start=start, share=share, links=links, sends=mesh.described(sends, names)))
        start = mesh.in_whole_slots(start + share)
    schedule, too_quiet = scheduler_for(mesh).with_powers(schedule, network.node_index, in_force or ())
    kept = enumerate(() if in_force is None else sorted(routed.shares))
    return WrittenMesh(
        UsedBand(usable_hz=network.usable_hz, channels=mesh.channels_used(routed.shares)),
        [
            LinkLoad(sender=i, receiver=j, capacity_bps=mesh.capacity_bps[link], flow_bps=routed.flows_bps[link])
            for link, (i, j) in ends.items()
        ],
        schedule,
        start,
        [i for i, sends in kept if i in too_quiet or mesh.spends_margin(sends)],
        _interference_warnings(network, routed),
    )


def _interference_warnings(network: Network, routed: Routed) -> list[str]:
    if not (overrated := scheduler_for(network.mesh).overrated(routed.flows_bps, routed.shares)):
        return []
    paths = [path for routes in routed.routes for path in routes]
    at_stake = sum(bps for links, bps in paths if overrated.intersection(links)) / (sum(bps for _, bps in paths) or 1)
    share = f"{at_stake:.0%}" if at_stake >= 0.01 else "under 1%"
    return [
        f"Interference adds up in the air, which the paper's mesh model ignores. It would break this schedule on "
        f"{counted(len(overrated), 'link')}, with {share} of the relayed traffic at stake. "
        'Set mesh.modes, for example to "802.11af", to plan for it.'
    ]
