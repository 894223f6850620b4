"""The section that lists what a result assumes, and where each figure comes from."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from pydantic import BaseModel

from ssp_documents.builtin import builtin
from ssp_documents.lorawan import DEFAULT_BATTERY_J, DEFAULT_RADIO, Lorawan
from ssp_documents.state import NetworkState, ObjectiveKind
from ssp_documents.units import counted, si, some
from ssp_reports.blocks import Block, Heading, Section, Table, Text
from ssp_reports.sections.provenance import extra_losses, provenance_blocks
from ssp_reports.sections.radio import radio_rows
from ssp_reports.words import amount, duration, percent, range_of
from ssp_solver.radio.band import usable_channels, usable_hz
from ssp_solver.radio.propagation import GainTable, Source, access_table, mesh_table

Assumption = tuple[str, str, str]
COLUMNS = ("Assumption", "Value", "Source")
GIVEN, DEFAULT = "Given", "Default"
GOALS = {
    "battery": "the fewest battery changes",
    "efficiency": "the most data for the energy spent",
    "fair": "the most data for the energy spent, shared fairly among devices",
}
_DEVICES_AT_ONCE = 2000
_ENERGY_FIELDS: dict[str, tuple[str, Callable[[float], str]]] = {
    "max_power_w": ("Most power sent", lambda watts: si(watts, "W")),
    "circuit_power_w": ("Electronics, while sending", lambda watts: si(watts, "W")),
    "amplifier_factor": ("Watts drawn for each watt sent", amount),
    "idle_power_w": ("Power while idle", lambda watts: si(watts, "W")),
    "wake_j": ("Energy of a waking", lambda joules: si(joules, "J")),
    "order_j": ("Energy of taking new settings", lambda joules: si(joules, "J")),
    "join_j": ("Energy of joining afresh", lambda joules: si(joules, "J")),
    "self_discharge_per_year": ("Self-discharge a year", percent),
}


def objective_of(state: NetworkState) -> ObjectiveKind:
    return "battery" if state.access.lorawan else state.policy.objective


def assumption_section(state: NetworkState, first: Sequence[Block] = ()) -> Section:
    """`first` holds the assumptions that only this kind of report makes."""
    key = (
        "“Given” figures came with the input, and were not checked against the real network. "
        "“Default” figures were not given, so the program used its own: check those first."
    )
    blocks = [Text(key), *first]
    if lorawan := state.access.lorawan:
        model = (
            "The figures hold for a statistical model: devices send at random times and on random channels, and each "
            "gain fades from frame to frame. They are not measurements, and other networks' frames are not in them."
        )
        blocks += [Heading("LoRaWAN"), Text(model), Table(COLUMNS, _lorawan(state, lorawan))]
    blocks += provenance_blocks(state)
    for title, rows in (("Signal strengths", _signals), ("Spectrum and rules", _spectrum), ("Devices", _devices)):
        blocks += [Heading(title), Table(COLUMNS, rows(state))]
    return Section("Assumptions and their sources", [*blocks, *_radios(state)])


def _origin(document: BaseModel, *fields: str) -> str:
    given = sum(name in document.model_fields_set for name in fields)
    return DEFAULT if not given else GIVEN if given == len(fields) else "Partly given, partly default"


def _lorawan(state: NetworkState, settings: Lorawan) -> list[Assumption]:
    def by_device(name: str, field: str, show: Callable[[float], str], meaning: str) -> Assumption:
        own = [value for device in state.devices if (value := getattr(device, field)) is not None]
        shared = [getattr(settings, field)] * (len(own) < len(state.devices) or not own)
        source = _origin(settings, field) + f"; given for {counted(len(own), 'device')}" * bool(own)
        return name, f"{range_of(own + shared, show)} {meaning}", source if shared else GIVEN

    region, nodes = settings.plan, [node for node in state.nodes if node.is_on_air]
    limits = [f"up to {region.highest_dbm:g} dBm EIRP"]
    limits += [f"a duty cycle of {100 * region.duty_cycle:g}%"] if region.duty_cycle else []
    limits += [f"frames of at most {region.dwell_s:g} s"] if region.dwell_s else []
    survive = {"none": "no loss", "node": "the loss of any one node", "band": "the loss of the band"}[settings.survive]
    rows = [
        ("Region", f"{settings.region}: {', '.join(limits)}", GIVEN),
        ("Channels", f"{settings.channels:,}, of 125 kHz", _origin(settings, "channels")),
        by_device("Delivery target", "delivery", lambda share: f"{100 * share:g}%", "of a device's readings"),
        by_device("Fading", "fading_db", amount, "dB of standard deviation, apart at each site"),
        ("Overlapping frames", f"the {settings.rejection} table of rejection", _origin(settings, "rejection")),
        ("Orders are to survive", survive, _origin(settings, "survive")),
    ]
    for name, field, unit in (("Noise at a site", "noise_dbm", " dBm"), ("Demodulators at a site", "demodulators", "")):
        for source in (GIVEN, DEFAULT):
            if values := [getattr(node, field) for node in nodes if _origin(node, field) == source]:
                shown = range_of(values, "{:g}".format) + unit
                rows.append((name, shown, f"{source} for {counted(len(values), 'site')}"))
    return rows


def _signals(state: NetworkState) -> list[Assumption]:
    access, mesh, nodes = state.access, state.mesh, [node for node in state.nodes if node.is_on_air]
    batches = (state.devices[i : i + _DEVICES_AT_ONCE] for i in range(0, len(state.devices), _DEVICES_AT_ONCE))
    uplinks = _paths("Device to site", (access_table(batch, nodes, access) for batch in batches))
    relays = _paths("Site to site", [mesh_table(nodes, mesh)])
    rows = [*uplinks.values(), *relays.values()]
    if Source.LAW in uplinks:
        law = f"{access.path_loss_1km_db:g} dB at 1 km, and {access.path_loss_slope_db:g} dB more at ten times as far"
        rows.append(("Path-loss law, devices", law, _origin(access, "path_loss_1km_db", "path_loss_slope_db")))
    if Source.LAW in relays:
        law = f"a gain of {mesh.antenna_gain:g} over the distance in metres to the power {mesh.path_loss_exponent:g}"
        rows.append(("Path-loss law, sites", law, _origin(mesh, "antenna_gain", "path_loss_exponent")))
    if Source.PREDICTED in uplinks | relays:
        level = f"a {percent(state.policy.reliability)} chance that a predicted signal is as strong as planned"
        rows.append(("Reliability", level, _origin(state.policy, "reliability")))
    if losses := extra_losses(state):
        rows.append(("Extra loss, as in a pit", losses, "Given by the planner, and not measured"))
    rows += _antennas(state) if Source.PREDICTED in uplinks | relays else []
    for name, part in (("devices", access), ("relay links", mesh)):
        rows.append((f"Fade margin, {name}", f"{part.fade_margin_db:g} dB", _origin(part, "fade_margin_db")))
        if part is access and access.lorawan:
            continue
        noise_dbm = 10 * np.log10(part.noise_w_per_hz) + 30
        rows.append((f"Noise, {name}", f"{noise_dbm:.1f} dBm/Hz", _origin(part, "noise_w_per_hz")))
    return rows


def _antennas(state: NetworkState) -> list[Assumption]:
    rows = []
    for noun, members in (("site", state.nodes), ("device", state.devices)):
        for name, field, unit in (("Antenna height", "height_m", "m"), ("Antenna gain", "antenna_dbi", "dBi")):
            for source in (GIVEN, DEFAULT):
                if values := [getattr(one, field) for one in members if _origin(one, field) == source]:
                    shown = f"{range_of(values, '{:g}'.format)} {unit}"
                    rows.append((f"{name}, {noun}s", shown, f"{source} for {counted(len(values), noun)}"))
        for name, unit, values in (
            ("Feeder loss", "dB", [one.feeder_loss_db for one in members if one.feeder_loss_db]),
            ("Beamwidth", "degrees", [one.beamwidth_deg for one in members if one.is_directional]),
        ):
            if values:
                shown = f"{range_of(values, '{:g}'.format)} {unit}"
                rows.append((f"{name}, {noun}s", shown, f"{GIVEN} for {counted(len(values), noun)}"))
    return rows


def _paths(name: str, tables: Iterable[GainTable]) -> dict[Source, Assumption]:
    """Count radio paths by where their gains come from."""
    counts, sigmas_db = Counter[Source](), list[float]()
    for table in tables:
        counts.update({source: int((table.source == source).sum()) for source in Source})
        if (predicted_db := table.sigma_db[table.source == Source.PREDICTED]).size:
            sigmas_db += (predicted_db.min(), predicted_db.max())
    error = range_of(sigmas_db or [0], amount)
    sources = {
        Source.MEASURED: "Given as measured",
        Source.PREDICTED: f"Predicted, not measured, with a standard deviation of {error} dB",
        Source.LAW: "From the path-loss law, which knows distances but no hills or buildings",
    }
    return {kind: (name, counted(counts[kind], "path"), text) for kind, text in sources.items() if counts[kind]}


def _spectrum(state: NetworkState) -> list[Assumption]:
    access, mesh, band, policy = state.access, state.mesh, state.band, state.policy
    width = f"{counted(access.subchannels, 'sub-channel')} of {si(access.subchannel_hz, 'Hz')}"
    slots = counted(access.slots, "slot") if isinstance(access.slots, int) else "chosen by the program"
    rows = [
        (
            "Goal of the settings",
            f"the most devices served, then {GOALS[policy.objective]}",
            _origin(policy, "objective"),
        ),
        ("Devices' licensed band", width, _origin(access, "subchannels", "subchannel_hz")),
        ("Devices' time frame", slots, _origin(access, "slots")),
    ]
    if access.lorawan:
        rows = [
            ("Goal of the settings", f"the most devices served, then {GOALS['battery']}", "The only one for LoRaWAN")
        ]
    if band is None or not usable_hz(band):
        return [*rows, ("Routers' shared band", "none is usable, so no router relays", _origin(state, "band"))]
    usable = f"{si(usable_hz(band), 'Hz')} usable"
    if band.channels:
        channels = [f"{one.id} ({one.low_hz / 1e6:g}–{one.high_hz / 1e6:g} MHz)" for one in usable_channels(band)]
        usable += f", in {len(channels):,} of {counted(len(band.channels), 'channel')}: {some(channels)}"
    free = f"free at least {percent(band.confidence)} of the time"
    rows += [
        ("Routers' shared band", usable, GIVEN),
        ("Confidence in that band", free, _origin(band, "confidence")),
        ("Routers' most power", si(mesh.tx_power_w, "W"), _origin(mesh, "tx_power_w")),
        *([("Routers' power", "the least that works, in whole dB", GIVEN)] if mesh.power_control else []),
    ]
    if isinstance(mesh.modes, list):
        return [*rows, ("Routers' radio", f"{counted(len(mesh.modes), 'mode')}; interference adds up", GIVEN)]
    if state.is_physical:
        return rows
    ideal = f"ideal: heard from {mesh.rx_threshold_w:g} W, and disturbed from {mesh.interference_threshold_w:g} W"
    return [*rows, ("Routers' radio", ideal, _origin(mesh, "rx_threshold_w", "interference_threshold_w"))]


def _devices(state: NetworkState) -> list[Assumption]:
    return [*(_lorawan_devices if state.access.lorawan else _slotted_devices)(state), *_energy(state)]


def _lorawan_devices(state: NetworkState) -> list[Assumption]:
    devices, rows = state.devices, []
    figures: dict[str, tuple[str, Callable[[float], str]]] = {
        "payload_bytes": ("Size of a reading", lambda size: f"{size:g} bytes"),
        "report_interval_s": ("Time between readings", duration),
        "battery_j": ("Battery energy", lambda joules: si(joules / 3600, "Wh")),
    }
    for field, (name, show) in figures.items():
        if values := [value for device in devices if (value := getattr(device, field)) is not None]:
            rows.append((name, range_of(values, show), f"{GIVEN} for {counted(len(values), 'device')}"))
    if count := sum(device.battery_j is None for device in devices):
        rows.append(("Battery energy", si(DEFAULT_BATTERY_J / 3600, "Wh"), f"{DEFAULT} for {counted(count, 'device')}"))
    if count := 0 if state.access.radio else sum(device.radio is None for device in devices):
        rows.append(("Radio", DEFAULT_RADIO, f"{DEFAULT} for {counted(count, 'device')}"))
    if losses := [device.loss for device in devices if device.loss]:
        rows.append(("Lost at any signal", range_of(losses, percent), f"{GIVEN} for {counted(len(losses), 'device')}"))
    if count := sum(device.fixed is not None for device in devices):
        rows.append(("Take no orders", counted(count, "device"), GIVEN))
    return [*rows, ("New settings arrive", "in the reply to an uplink that was heard", "Always, with LoRaWAN")]


def _slotted_devices(state: NetworkState) -> list[Assumption]:
    policy, everyone = state.policy, len(state.devices)
    figures: dict[str, tuple[str, Callable[[float], str]]] = {
        "battery_j": ("Battery energy", lambda joules: si(joules / 3600, "Wh")),
        "traffic_bps": ("Mean traffic", lambda rate: si(rate, "bit/s")),
        "report_interval_s": ("Time between readings", duration),
    }
    rows = []
    for field, (name, show) in figures.items():
        values = [value for device in state.devices if (value := getattr(device, field)) is not None]
        source = GIVEN if len(values) == everyone else f"Given for {len(values):,} of {counted(everyone, 'device')}"
        rows.append((name, range_of(values, show), source) if values else (name, "unknown", "Not given"))
    delivery = "when a device next wakes" if policy.order_delivery == "on_wake" else "at once"
    rows.append(("New settings arrive", delivery, _origin(policy, "order_delivery")))
    delays_s = [state.max_delay_s(device) for device in state.devices] or [0]
    own = any(device.max_delay_s is not None for device in state.devices)
    rows.append(("A reading may wait", range_of(delays_s, duration), GIVEN if own else _origin(policy, "max_delay_s")))
    return rows


def _energy(state: NetworkState) -> list[Assumption]:
    rows = []
    ideal = [device for device in state.devices if state.radio_of(device) is None]
    if ideal:
        rows.append(("Radio", f"ideal, for {counted(len(ideal), 'device')}. A real radio does worse", DEFAULT))
    if full_j := [device.battery_full_j for device in state.devices if device.battery_full_j]:
        shown = range_of(full_j, lambda joules: si(joules / 3600, "Wh"))
        rows.append(("A new battery", shown, f"{GIVEN} for {counted(len(full_j), 'device')}"))
    for field, (name, show) in _ENERGY_FIELDS.items():
        given = [device for device in state.devices if field in device.model_fields_set]
        rest = [device for device in ideal if field not in device.model_fields_set]
        for source, devices in ((GIVEN, given), (DEFAULT, rest)):
            if values := [getattr(device, field) for device in devices]:
                rows.append((name, range_of(values, show), f"{source} for {counted(len(values), 'device')}"))
    return rows


def _radios(state: NetworkState) -> list[Block]:
    usual = state.access.radio or (DEFAULT_RADIO if state.access.lorawan else None)
    users = Counter(device.radio or usual for device in state.devices)
    radios = {device.radio or usual: state.radio_of(device) for device in state.devices}
    blocks: list[Block] = []
    for name, number in users.most_common():
        if radio := radios[name]:
            kind = "given" if name in state.radios else "built in"
            rows = radio_rows(radio) + [("Source", "None was given.")] * (not radio.source)
            blocks += [Heading(f"The radio {name} ({kind}), in {counted(number, 'device')}"), Table((), rows)]
    if state.is_physical and not isinstance(state.mesh.modes, list):
        notes = builtin("802.11af")
        rows = [("Source", notes["source"]), ("Assumed", notes["assumptions"])]
        blocks += [Heading("The routers' radio, 802.11af (built in)"), Table((), rows)]
    return blocks
