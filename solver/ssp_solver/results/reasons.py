"""Write the reasons for unserved devices, and the warnings about a state."""

import math
from collections.abc import Mapping

import numpy as np

from ssp_documents.allocation import Allocation, UnservedDevice
from ssp_documents.band import SampledWidth
from ssp_documents.state import NetworkState
from ssp_documents.units import counted, si, some
from ssp_solver.access.radios import radios_of
from ssp_solver.arrays import Bools, Ints
from ssp_solver.radio.band import is_free_enough, samples_needed
from ssp_solver.radio.batteries import OVERFULL, PART_USED, battery_warnings
from ssp_solver.radio.network import Network

NO_BASE_STATION = "Every base station is down."
_ABOUT_STATE = (
    "Every base station is down",
    "No number of band samples",
    "Confidence ",
    "Not free as often",
    "The spectrum grant",
    "Readings are being stored",
    "Draining",
    "No harvested band is usable",
    "No way to a base station",
    PART_USED,
    OVERFULL,
)
"""How each of `state_warnings` begins."""


def strongest_connected(network: Network, device: Ints) -> Ints:
    """Find each device's strongest node among those that reach a base station. There must be one such node."""
    node = network.strongest(device, np.ones_like(network.mesh.connected))[0]
    cut_off = ~network.mesh.connected[node]
    node[cut_off] = network.strongest(device[cut_off], network.mesh.connected)[0]
    return node


def servable_alone(network: Network) -> Bools:
    """Mark the devices that can reach their least rate at some node with a path to a base station."""
    everyone = np.arange(len(network.device_ids))
    if not network.mesh.connected.any():
        return np.zeros(len(everyone), dtype=bool)
    reach_bps = radios_of(network).reach_bps(everyone, strongest_connected(network, everyone))
    return reach_bps >= network.least_rate_bps


def explain_unserved(network: Network, devices: Ints, cells_used: int, airtime: float) -> list[UnservedDevice]:
    reachable = devices[network.strongest(devices, network.mesh.connected)[1] > 0]
    found = {}
    if len(reachable):
        node = strongest_connected(network, reachable)
        radio = radios_of(network)
        reach_bps, short_db = radio.reach_bps(reachable, node), radio.missing_db(reachable, node)
        leads = _cut_off_in_words(network, reachable)
        for u, k, count, most_bps, missing_db in zip(
            reachable, node, radio.narrowest(reachable, node).count, reach_bps, short_db, strict=True
        ):
            needs = f"It needs {si(network.least_rate_bps[u], 'bit/s')}"
            where = f"{network.node_ids[k]} ({10 * math.log10(network.gain[u, k]):.1f} dB)"
            if count > network.access.subchannels:
                found[u] = UnservedDevice(
                    id=network.device_ids[u],
                    reason="rate_unreachable",
                    detail=f"{leads.get(u, '')}{needs}, but {_shortfall(most_bps, missing_db, where)}",
                )
            else:
                found[u] = UnservedDevice(
                    id=network.device_ids[u],
                    reason="capacity",
                    detail=f"{needs}, which takes {counted(count, 'sub-channel')} to {where}. The served use "
                    f"{cells_used:,} of {network.cells:,} sub-channels and {airtime:.0%} of the mesh's airtime.",
                )
    return [found.get(u) or _unreachable(network, u) for u in devices]


def _shortfall(most_bps: float, missing_db: float, node: str) -> str:
    where = f"{node}, its best node with a way to a base station."
    reach = f" Its radio reaches at most {si(most_bps, 'bit/s')} there." if most_bps >= 1 else ""
    if math.isfinite(missing_db):
        return f"its signal is {db_rounded_up(missing_db)} too weak at {where}{reach}"
    return f"its radio is not that fast in this frame at any gain, so it cannot use {where}{reach}"


def db_rounded_up(db: float) -> str:
    """Rounded up, so that finding that much is enough."""
    return f"{max(math.ceil(10 * db), 1) / 10:.1f} dB"


def cut_off_from(network: Network, devices: Ints) -> dict[int, str]:
    """By device: its strongest node, if that could serve it but has no way to a base station."""
    node = network.strongest(devices, np.ones_like(network.mesh.connected))[0]
    is_cut_off = ~network.mesh.connected[node]
    devices, node = devices[is_cut_off], node[is_cut_off]
    if not len(devices):
        return {}
    could = radios_of(network).reach_bps(devices, node) >= network.least_rate_bps[devices]
    return {u: network.node_ids[k] for u, k in zip(devices[could].tolist(), node[could], strict=True)}


def _cut_off_in_words(network: Network, devices: Ints) -> dict[int, str]:
    """By device: a sentence to put before the finding that its signal is too weak elsewhere."""
    turned_away = "It is cut off: a router that hears it has no way to a base station. "
    return dict.fromkeys(devices[network.is_turned_away[devices]].tolist(), turned_away) | {
        u: f"It is cut off: {node} could serve it, but has no way to a base station. "
        for u, node in cut_off_from(network, devices).items()
    }


def _unreachable(network: Network, device: int) -> UnservedDevice:
    name = network.device_ids[device]
    if network.is_router.all():
        is_heard = network.gain[device].any() or network.is_turned_away[device]
        return UnservedDevice(id=name, reason="no_backhaul" if is_heard else "no_link", detail=NO_BASE_STATION)
    if hearing := [network.node_ids[k] for k in np.flatnonzero(network.gain[device])]:
        detail = (
            f"It is heard only by {counted(len(hearing), 'router')} with no way to a base station: {some(hearing)}."
        )
        if expired := expired_in_the_way(network, device):
            detail += f" {_have_expired(expired)}"
        return UnservedDevice(id=name, reason="no_backhaul", detail=detail + draining_in_words(network.closed_nodes))
    if network.is_turned_away[device]:
        detail = "It is heard only by routers with no way to a base station, and none of them stores its readings."
        return UnservedDevice(id=name, reason="no_backhaul", detail=detail)
    detail = (
        f"Of {counted(len(network.node_ids), 'node')} up, none both hears it and may serve it. "
        "Check its gains_db or position, and its allowed_nodes."
    )
    return UnservedDevice(id=name, reason="no_link", detail=detail + draining_in_words(network.closed_nodes))


def draining_in_words(closed: list[str]) -> str:
    """A sentence to append to a reason, if there are such nodes."""
    return f" Draining keeps devices off {some(closed)}." if closed else ""


def expired_in_the_way(network: Network, device: int) -> list[str]:
    """The expired nodes that hear a cut-off device. If none does, any of them may have been its routers' way out."""
    hearing = [name for name in network.expired_nodes if network.gain[device, network.node_index[name]]]
    return hearing or (network.expired_nodes if network.usable_hz else [])


def _have_expired(nodes: list[str]) -> str:
    if len(nodes) == 1:
        return f"The spectrum grant of {nodes[0]} has expired, so it has no mesh link."
    return f"The spectrum grants of {some(nodes)} have expired, so they have no mesh links."


def with_association(allocation: Allocation, association: Mapping[str, str]) -> Allocation:
    """Record the nodes that were given, also in the reasons of the devices that those nodes cannot serve."""
    findings = {
        "no_link": "which is not up, does not hear it, or may not serve it.",
        "no_backhaul": "which has no way to a base station.",
    }

    def explained(device: UnservedDevice) -> UnservedDevice:
        if (node := association.get(device.id)) is None:
            return device
        finding = findings.get(device.reason, f"and no other node was tried. {device.detail}")
        return device.model_copy(update={"detail": f"It was given the node {node}, {finding}"})

    changes = {"association": dict(association), "unserved": [*map(explained, allocation.unserved)]}
    return allocation.model_copy(update=changes) if association else allocation


def with_warnings_of(state: NetworkState, network: Network, allocation: Allocation) -> Allocation | None:
    """Replace the allocation's warnings about an earlier state. None if they are the same for this one."""
    others = [warning for warning in allocation.warnings if not warning.startswith(_ABOUT_STATE)]
    warnings = state_warnings(state, network) + others
    return None if set(warnings) == set(allocation.warnings) else allocation.model_copy(update={"warnings": warnings})


def state_warnings(state: NetworkState, network: Network) -> list[str]:
    warnings = []
    if network.is_router.all():
        warnings.append("Every base station is down, so no reading can be delivered.")
    band = state.band
    if band and not band.reclaimed and isinstance(band.bandwidth, SampledWidth):
        needed, given = samples_needed(band.confidence), len(band.bandwidth.samples_hz)
        if needed is None:
            warnings.append("No number of band samples gives confidence 1, so the band is not used. Lower it.")
        elif given < needed:
            warnings.append(
                f"Confidence {band.confidence:g} needs at least {counted(needed, 'band sample')} and has {given}, "
                "so the band is not used."
            )
    if band and (seldom := [one.id for one in band.channels or () if not is_free_enough(one, band)]):
        warnings.append(f"Not free as often as band.confidence asks, and so not used: channel {some(seldom)}.")
    if network.expired_nodes:
        warnings.append(_have_expired(network.expired_nodes))
    draining = {node.id for node in state.nodes if node.draining}
    if behind := [name for name in network.closed_nodes if name not in draining]:
        warnings.append(f"Draining also keeps devices off {some(behind)}, with no other way to a base station.")
    if storing := [network.node_ids[k] for k in sorted(network.storing_nodes)]:
        warnings.append(f"Readings are being stored at {counted(len(storing), 'cut-off router')}: {some(storing)}.")
    if cut_off := [network.node_ids[k] for k in np.flatnonzero(~network.mesh.connected)]:
        why = "" if network.usable_hz else "No harvested band is usable. "
        warnings.append(f"{why}No way to a base station from {counted(len(cut_off), 'router')}: {some(cut_off)}.")
    if state.policy.objective == "battery" or state.access.lorawan:
        warnings += battery_warnings(state)
    return warnings
