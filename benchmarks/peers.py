"""Other ways to the same allocation."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyscipopt as scip

from benchmarks.states import State
from ssp_solver import InputError, NetworkState, solve
from ssp_solver.access.choices import Choices
from ssp_solver.access.radios import radios_of, scores
from ssp_solver.certified.prices.subproblem import Uplinks
from ssp_solver.mesh.lp import typical_capacity_bps
from ssp_solver.mesh.routing import route_greedily
from ssp_solver.parametric.critical_sets import by_enumeration, by_scheduling_index
from ssp_solver.radio.network import Network
from ssp_solver.radio.shannon import LN2
from ssp_solver.results.reasons import servable_alone, strongest_connected

SCIP_S = 60
_SCIP_MOST_DEVICES = 400


class Answer(NamedTuple):
    served: int = 0
    value: float | None = None
    bound: float | None = None
    note: str = ""


def _by_our_method(state: NetworkState, **options: object) -> Answer:
    allocation = solve(state, **options)  # type: ignore[arg-type]
    return Answer(len(allocation.devices), allocation.objective.value)


def parametric(state: NetworkState) -> Answer:
    try:
        return _by_our_method(state, method="parametric", time_limit_s=120)
    except InputError as refusal:
        return Answer(note=f"refuses {refusal.mistakes[0].field}")


def base_stations_alone(state: NetworkState) -> Answer:
    return _by_our_method(state.without_band(), gap=0.005)


def strongest_signal(state: NetworkState) -> Answer:
    """Equal shares, shortest paths and a greedy schedule. Each device's best rate is cut alike to fit the mesh."""
    network = Network.build(state)
    device = np.flatnonzero(servable_alone(network))[: network.cells]
    node, count = (
        strongest_connected(network, device),
        np.full(len(device), network.access.subchannels // -(-len(device) // network.slots)),
    )
    choices, profit = radios_of(network).respond(device, node, count, np.zeros(len(network.node_ids)))
    choices = choices[np.isfinite(profit)]
    spare_bps = np.where(choices.is_elastic(network), choices.rate_bps - network.least_rate_bps[choices.device], 0)

    def keeping(share: float) -> Choices:
        return choices.at(choices.rate_bps - (1 - share) * spare_bps)

    least, most = (route_greedily(network, keeping(share)).airtime for share in (0, 1))
    if least > 1:
        return Answer(note="overloads the mesh")
    fitted = keeping(1 if most <= 1 else (1 - least) / (most - least))
    return Answer(len(fitted), float(scores(network, fitted).sum()))


def general_minlp(state: NetworkState) -> Answer:
    """The whole model in SCIP, which need not assign blocks to slots, and gets only the nodes that can matter."""
    network = Network.build(state)
    if len(state.devices) > _SCIP_MOST_DEVICES:
        return Answer(note="not tried at this size")
    network = network.only(np.flatnonzero(servable_alone(network)))
    try:
        link_sets, note = by_enumeration(network.mesh), ""
    except InputError:
        link_sets, note = by_scheduling_index(network.mesh), "SIO sets only"
    model, unit_bps = scip.Model(), typical_capacity_bps(network.mesh)
    inflow = [scip.Expr() for _ in network.node_ids]
    candidates = Uplinks(network)
    added = [
        _add_device(model, network, u, candidates.node[candidates.device == u], inflow, unit_bps)
        for u in range(len(network.device_ids))
    ]
    model.addCons(scip.quicksum(count for count, _ in added) <= network.cells)
    shares = {links: model.addVar() for links in link_sets}
    model.addCons(scip.quicksum(shares.values()) <= 1)
    for link in {link for links in link_sets for link in links}:
        flow, capacity = model.addVar(), network.mesh.capacity_bps[link] / unit_bps
        model.addCons(flow <= capacity * scip.quicksum(share for links, share in shares.items() if link in links))
        inflow[network.mesh.sender[link]] -= flow
        inflow[network.mesh.receiver[link]] += flow
    for k in np.flatnonzero(~network.mesh.is_sink & network.mesh.connected):
        model.addCons(inflow[k] <= 0)
    model.setObjective(scip.quicksum(score for _, score in added), "maximize")
    model.setParams({"limits/time": SCIP_S, "limits/gap": 0.001, "display/verblevel": 0})
    model.optimize()
    bound = None if note else model.getDualbound()
    if not model.getNSols():
        return Answer(bound=bound, note="no allocation found")
    return Answer(len(added), model.getObjVal(), bound, note)


def _add_device(
    model: scip.Model, network: Network, u: int, nodes: np.ndarray, inflow: list[scip.Expr], unit_bps: float
) -> tuple[scip.Variable, scip.Expr]:
    """Returns its count and its term of the objective. Power and rate are shares of their largest values."""
    access, row = network.access, np.full(len(nodes), u)
    snr = network.max_power_w[u] * network.gain[u, nodes] / (access.subchannel_hz * access.noise_w_per_hz)
    most_bps = network.reach_bps(row, nodes, access.subchannels)
    picks, powers, loads = ([model.addVar(vtype=kind, ub=1) for _ in nodes] for kind in "BCC")
    count = model.addVar(vtype="I", lb=1, ub=access.subchannels)
    rate, received = model.addVar(lb=network.least_rate_bps[u] / most_bps[0], ub=1), model.addVar(ub=1)
    model.addCons(scip.quicksum(picks) == 1)
    model.addCons(scip.quicksum(loads) == rate)
    model.addCons(received == scip.quicksum(power * (s / snr[0]) for power, s in zip(powers, snr, strict=True)))
    for k, pick, power, load, top_bps in zip(nodes, picks, powers, loads, most_bps, strict=True):
        model.addCons(power <= pick)
        model.addCons(load <= pick * (top_bps / most_bps[0]))
        inflow[k] += (pick * network.traffic_bps[u] if network.traffic_bps[u] else load * most_bps[0]) / unit_bps
    nats = access.subchannel_hz / (LN2 * network.slots * most_bps[0])
    model.addCons(rate <= nats * count * scip.log(1 + snr[0] * received / count))
    if access.max_bps_per_hz:
        model.addCons(rate <= nats * LN2 * access.max_bps_per_hz * count)
    full_w = network.amplifier_factor[u] * network.max_power_w[u]
    draw = scip.quicksum(powers) + network.circuit_power_w[u] / full_w
    efficiency, unit = model.addVar(lb=1e-9, ub=nats * snr[0]), most_bps[0] * network.slots / full_w
    model.addCons(efficiency * draw <= rate)
    if network.objective == "efficiency":
        return count, network.weight[u] * unit * efficiency
    logarithm = model.addVar(lb=-30)
    model.addCons(logarithm <= scip.log(efficiency))
    return count, network.weight[u] * (logarithm + float(np.log(unit)))


PEERS: dict[str, Callable[[NetworkState], Answer]] = {
    "parametric": parametric,
    "SCIP": general_minlp,
    "strongest signal": strongest_signal,
    "base stations alone": base_stations_alone,
}


def run_peer(name: str, data: State) -> tuple[Answer, float]:
    state, began = NetworkState.parse(data), time.perf_counter()
    return PEERS[name](state), time.perf_counter() - began
