"""The paper's Algorithm 2: relax, associate, and round."""

from dataclasses import replace

import numpy as np

from ssp_documents.errors import InputError
from ssp_documents.parametric import ParametricOptions, ParametricRun
from ssp_documents.state import NetworkState
from ssp_solver.access.choices import Choices
from ssp_solver.access.radios import radios_of, scores
from ssp_solver.arrays import rank_within
from ssp_solver.budget import Budget
from ssp_solver.mesh.routing import Routed, route
from ssp_solver.parametric.critical_sets import by_enumeration, by_scheduling_index
from ssp_solver.parametric.inner import Guess
from ssp_solver.parametric.outer import algorithm_1
from ssp_solver.parametric.relaxation import Relaxation
from ssp_solver.parametric.rounding import associate, round_counts
from ssp_solver.radio.network import Network
from ssp_solver.radio.thresholds import ThresholdMesh
from ssp_solver.results.plan import Plan
from ssp_solver.results.reasons import servable_alone

_MOST_DEVICES, _MOST_LINKS = 500, 2000


def solve_parametric(whole: Network, options: ParametricOptions, budget: Budget) -> tuple[Plan, ParametricRun]:
    """Run Algorithm 2. On a state without a band, this is the paper's benchmark, Ben-UNEE-Max."""
    servable = np.flatnonzero(servable_alone(whole))
    if not len(servable):
        nothing = Plan.side_by_side(Routed.nobody(servable), servable)
        return nothing, ParametricRun(relaxed=0, asso=0, rnd=0, link_sets=0, trace=[])
    network = whole.only(servable)

    relaxed = relax(network, options)
    first = algorithm_1(relaxed, even_start(relaxed), "relaxed", options, budget)

    pairs = associate(relaxed, first.point)
    asso = replace(relaxed, device=relaxed.device[pairs], node=relaxed.node[pairs])
    if radios_of(network).narrowest(asso.device, asso.node).count.sum() > network.access.subchannels:
        raise _refusal("devices", "cannot all have the sub-channels for 1 bit/s", "leaves no one out")
    gathered = relaxed.by_device(first.point.power_w), relaxed.by_device(first.point.count)
    second = algorithm_1(asso, gathered, "asso", options, budget)

    count, rnd = round_counts(asso, second.point.count), replace(asso, whole=True)
    third = algorithm_1(rnd, (second.point.power_w, count.astype(np.float64)), "rnd", options, budget)

    most_bps = network.reach_bps(rnd.device, rnd.node, count)
    rate_bps = np.clip(third.point.flow_bps, network.least_rate_bps, most_bps)
    choices = Choices(rnd.device, rnd.node, count, rate_bps, np.zeros_like(count))
    routed = route(network, choices, rnd.link_sets, budget.left_s() + 1)
    if routed is None:
        raise _refusal("band", "is too narrow to carry 1 bit/s for each relayed device", "leaves no one out")
    run = ParametricRun(
        relaxed=relaxed.value(first.point),
        asso=asso.value(second.point),
        rnd=float(scores(network, routed.choices).sum()),
        link_sets=len(rnd.link_sets),
        trace=first.trace + second.trace + third.trace,
    )
    return Plan.side_by_side(routed.renumbered(servable), np.zeros_like(count)), run


def relax(network: Network, options: ParametricOptions) -> Relaxation:
    """Pair each device with its best base station, and with the strongest routers that hear it better than that."""
    mesh, gain = network.mesh, network.gain
    assert isinstance(mesh, ThresholdMesh)
    device, node = np.nonzero((gain > 0) & mesh.connected)
    order = np.lexsort((-gain[device, node], device))
    device, node = device[order], node[order]
    able = network.reach_bps(device, node, network.access.subchannels) >= network.least_rate_bps[device]
    is_sink, rank = mesh.is_sink[node], rank_within(2 * device + mesh.is_sink[node], -gain[device, node])
    stronger = gain[device, node] > gain[:, mesh.is_sink].max(axis=1)[device]
    kept = able & np.where(is_sink, rank == 0, stronger & (rank < options.nodes_a_device))
    link_sets = by_scheduling_index(mesh) if options.link_sets == "sio" else by_enumeration(mesh)
    return Relaxation(network, link_sets, device[kept], node[kept])


def even_start(relaxation: Relaxation) -> Guess:
    """Start with equal shares of the sub-channels, and as much power in the amplifier as in the circuit."""
    network, device = relaxation.network, relaxation.device
    share = 1 / np.bincount(device)[device]
    power_w = np.clip(
        network.circuit_power_w / network.amplifier_factor, 1e-3 * network.max_power_w, network.max_power_w
    )
    return share * power_w[device], share * network.access.subchannels / len(network.device_ids)


def check_fits_the_paper(state: NetworkState, network: Network) -> None:
    """Raise `InputError` for any feature of the state that the paper's model lacks."""
    if state.policy.objective != "efficiency":
        raise _refusal("policy.objective", f"is {state.policy.objective}", "only maximises efficiency")
    if state.channels is not None:
        raise _refusal("band.channels", "is set", "only has one band of uncertain width")
    if state.mesh.modes:
        raise _refusal("mesh.modes", "is set", "only has the paper's thresholds for interference")
    if state.access.max_bps_per_hz is not None:
        raise _refusal("access.max_bps_per_hz", "is set", "has no cap on the modulation")
    if state.access.radio:
        raise _refusal("access.radio", "is set", "only has the paper's ideal radio")
    if state.access.slots == "auto":
        raise _refusal("access.slots", 'is "auto"', "has a single slot")
    for i, device in enumerate(state.devices):
        if device.radio:
            raise _refusal(f"devices[{i}].radio", "is set", "only has the paper's ideal radio")
        if device.required:
            raise _refusal(f"devices[{i}].required", "is set", "serves every device or none")
        if device.traffic_bps or device.min_rate_bps > 1:
            field = "traffic_bps" if device.traffic_bps else "min_rate_bps"
            raise _refusal(f"devices[{i}].{field}", "is set", "lets every device fill whatever rate it gets")
    if len(state.devices) > (most := min(state.access.subchannels, _MOST_DEVICES)):
        raise _refusal(
            "devices", f"has {len(state.devices):,} entries", f"needs a sub-channel for each, and takes {most} here"
        )
    if network.slots > 1:
        raise _refusal("access.slots", f"is {network.slots}", "has a single slot")
    if len(network.mesh.sender) > _MOST_LINKS:
        raise _refusal("nodes", f"have {len(network.mesh.sender):,} links", f"takes at most {_MOST_LINKS:,}")


def _refusal(field: str, finding: str, why: str) -> InputError:
    return InputError.at(field, f"{field} {finding}, but the parametric method {why}. Use the certified method.")
