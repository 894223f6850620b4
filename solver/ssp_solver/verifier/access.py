"""Check the list of devices, and each uplink's node, block, power and rate."""

import itertools
from collections import Counter

import numpy as np

from ssp_documents.allocation import Allocation, ServedDevice
from ssp_solver.radio.network import Network
from ssp_solver.verifier.findings import Findings, differs, exceeds
from ssp_solver.verifier.radios import checks_for


def check_roster(network: Network, allocation: Allocation, findings: Findings) -> None:
    """Check that each device is listed once, at a node that exists. Every other check relies on this."""
    listed = Counter([device.id for device in allocation.devices] + [device.id for device in allocation.unserved])
    for name in network.device_ids:
        if (times := listed.pop(name, 0)) != 1:
            findings.add("roster", f"{name} is listed {times} times among devices and unserved, not once.")
    for name in listed:
        findings.add("roster", f"{name} is not a device of the state.")
    for name in (allocation.association or {}).keys() - network.row.keys():
        findings.add("association", f"association names {name}, which is not a device of the state.")
    if spent := allocation.margin_spent:
        for name in set(spent.devices) - {device.id for device in allocation.devices}:
            findings.add("margin_spent", f"margin_spent lists {name}, which is not a served device.")
        for i in set(spent.entries) - set(range(len(allocation.schedule))):
            findings.add("margin_spent", f"margin_spent lists entry {i}, which the schedule does not have.")
    for device in allocation.devices:
        if device.node not in network.node_index:
            findings.add("association", f"{device.id} is at {device.node}, which is not a node that is up.")
        elif network.node_index[device.node] in network.mesh.closed:
            findings.add("draining", f"{device.id} is at {device.node}, which is draining or needs a node that is.")


def check_access(network: Network, allocation: Allocation, findings: Findings) -> None:
    if allocation.slots != network.slots:
        findings.add("slots", f"The allocation has {allocation.slots} slots, but the state has {network.slots}.")
    _check_blocks(network, allocation.devices, findings)
    spent = set(allocation.margin_spent.devices if allocation.margin_spent else ())
    _check_radios(network, [device for device in allocation.devices if device.id not in spent], findings)
    if spent:
        unmargined = network.shifted(network.access.fade_margin_db)
        _check_radios(unmargined, [device for device in allocation.devices if device.id in spent], findings)


def _check_blocks(network: Network, devices: list[ServedDevice], findings: Findings) -> None:
    width = network.access.subchannels
    for device in devices:
        first, count = device.first_subchannel, device.subchannels
        if not (0 <= device.slot < network.slots and first >= 0 and count >= 1 and first + count <= width):
            findings.add(
                "block",
                f"{device.id} has {count} sub-channels from {first} in slot {device.slot}, "
                f"which is not a block in a frame of {width} sub-channels and {network.slots} slots.",
            )
    for left, right in itertools.pairwise(sorted(devices, key=lambda device: (device.slot, device.first_subchannel))):
        if left.slot == right.slot and left.first_subchannel + left.subchannels > right.first_subchannel:
            findings.add(
                "overlap", f"{left.id} and {right.id} share sub-channel {right.first_subchannel} in slot {left.slot}."
            )


def _check_radios(network: Network, devices: list[ServedDevice], findings: Findings) -> None:
    us, ks = network.rows_in(devices), network.nodes_in(devices)
    power_w = np.array([device.power_w for device in devices])
    reach_bps = np.zeros(len(devices))
    with np.errstate(all="ignore"):
        for rows, check in checks_for(network, us):
            reach_bps[rows] = check.carried_bps(us[rows], ks[rows], [devices[i] for i in rows], findings)
        efficiency = network.efficiency_bits_per_j(us, np.array([device.rate_bps for device in devices]), power_w)
    for device, days in zip(devices, network.full_lives_days(us, efficiency), strict=True):
        if device.full_battery_days is not None and (days is None or differs(device.full_battery_days, days)):
            findings.add(
                "battery", f"{device.id} states {device.full_battery_days:g} full_battery_days, but has {days}."
            )
    columns = (network.gain[us, ks], network.max_power_w[us], network.least_rate_bps[us], reach_bps, efficiency)
    for device, days, gain, most_w, least_bps, most_bps, bits_per_j in zip(
        devices, network.battery_lives_days(us, efficiency), *(column.tolist() for column in columns), strict=True
    ):
        name, rate_bps = device.id, device.rate_bps
        if not gain:
            findings.add("association", f"{name} is at {device.node}, which does not hear it or may not serve it.")
        if device.power_w < 0 or exceeds(device.power_w, most_w):
            findings.add("power", f"{name} sends {device.power_w:g} W, outside 0 to {most_w:g} W.")
        if exceeds(rate_bps, most_bps):
            findings.add("rate", f"{name} has {rate_bps:g} bit/s, but its order carries {most_bps:g} bit/s.")
        if exceeds(least_bps, rate_bps):
            findings.add("least_rate", f"{name} has {rate_bps:g} bit/s, but needs {least_bps:g} bit/s.")
        if differs(device.efficiency_bits_per_j, bits_per_j):
            findings.add("efficiency", f"{name} states {device.efficiency_bits_per_j:g} bit/J, but has {bits_per_j:g}.")
        if days is None and device.battery_days is not None:
            findings.add("battery", f"{name} states battery days, but needs battery_j and traffic_bps to have any.")
        if days is not None and (device.battery_days is None or differs(device.battery_days, days)):
            findings.add("battery", f"{name} states {device.battery_days} battery days, but has {days:g}.")
