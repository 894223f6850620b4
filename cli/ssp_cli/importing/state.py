"""Putting the files together."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ssp_cli.files import read_bytes
from ssp_cli.importing.by_node import warn_of_nodes_with_no_channel
from ssp_cli.importing.notes import say
from ssp_cli.importing.places import warn_of_odd_places
from ssp_cli.importing.settings import Settings
from ssp_cli.importing.sites import Sites
from ssp_cli.importing.survey import Survey, SurveyOptions
from ssp_cli.importing.table import Reading
from ssp_solver import InputError, NetworkState
from ssp_solver.documents.band import Band
from ssp_solver.documents.decoding import decode_json
from ssp_solver.documents.messages import shown
from ssp_solver.units import counted, some


def import_state(
    nodes: Path,
    devices: Path | None,
    base_stations: Sequence[str],
    gains: Sequence[str],
    band: Path | None,
    options: SurveyOptions,
    reading: Reading,
    settings: Settings,
) -> dict[str, Any]:
    section = _read_band(band) if band else {}
    has_channels = "channels" in section
    sites, sections = Sites(), settings.sections(has_channels)
    sites.read(nodes, "nodes", reading, surveyed=bool(gains), roles_are_given=bool(base_stations))
    _mark_base_stations(sites, base_stations, nodes)
    if devices:
        sites.read(devices, "devices", reading, surveyed=bool(gains))
    if gains:
        survey = Survey(sites, options, reading)
        for given in gains:
            survey.read(given)
        if links := survey.apply():
            sections["mesh"]["links"] = links
    reading.overrides.check_all_were_met()
    state: dict[str, Any] = {"nodes": [*sites.nodes.values()], "devices": [*sites.devices.values()]}
    state |= {name: fields for name, fields in sections.items() if fields} | ({"band": section} if band else {})
    NetworkState.parse(state)
    warn_of_odd_places(state["nodes"], state["devices"])
    if unheard := [name for name, device in sites.devices.items() if not {"position", "gains_db"} & device.keys()]:
        say(f"Warning: no position and no reading for {counted(len(unheard), 'device')}: {some(unheard)}.")
    hubs = sum(node["role"] == "base_station" for node in state["nodes"])
    routers = len(sites.nodes) - hubs
    found = counted(hubs, "base station"), counted(routers, "router"), counted(len(sites.devices), "device")
    say("Imported {}, {} and {}.".format(*found))
    if routers and not band:
        say("Without a band the routers cannot relay. Add one with --band.")
    if has_channels:
        warn_of_nodes_with_no_channel(section["channels"], list(sites.nodes))
    settings.advise(state["devices"], relays_on_a_width=bool(routers and band) and not has_channels)
    return state


def _mark_base_stations(sites: Sites, names: Sequence[str], path: Path) -> None:
    known = f"The ids are {some([*sites.nodes])}" if sites.nodes else "It has no usable row"
    for name in names:
        if name.strip() not in sites.nodes:
            raise InputError.at("", f"--base-station {shown(name)} is not in {path}. {known}.")
        sites.nodes[name.strip()]["role"] = "base_station"
    if not any(node["role"] == "base_station" for node in sites.nodes.values()):
        raise InputError.at("", f"{path} marks no base station. Give --base-station ID. {known}.")


def _read_band(path: Path) -> dict[str, Any]:
    """The section alone, or any document that has one."""
    content = read_bytes(path)
    try:
        data = decode_json(content)
        return Band.parse(data.get("band", data) if isinstance(data, dict) else [data]).to_dict()
    except InputError as error:
        finding = f"--band {path} is not what `ssp import spectrum` or `ssp import channels` prints"
        raise InputError.at("band", f"{finding}. {error}") from None
