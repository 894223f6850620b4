"""Combine site lists, surveys and a band into one state."""

import itertools
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from ssp_documents.band import Band
from ssp_documents.decoding import decode_json
from ssp_documents.errors import InputError
from ssp_documents.messages import shown
from ssp_documents.patch import merged
from ssp_documents.state import NetworkState
from ssp_documents.units import counted, some
from ssp_importers.cells.ids import IdMatcher
from ssp_importers.files.streams import read_bytes, rereadable
from ssp_importers.notes import say
from ssp_importers.positions.choosing import warn_of_odd_positions
from ssp_importers.settings import Settings
from ssp_importers.sites.fields import FIELDS
from ssp_importers.sites.lists import Sites, inspect_lists
from ssp_importers.sites.presets import Presets
from ssp_importers.sites.unique_ids import Entry, free_id, warn_of_ids_alike
from ssp_importers.spectrum.by_node import names_a_node, warn_of_nodes_with_no_channel
from ssp_importers.surveys.gains import Gains, SurveyOptions
from ssp_importers.surveys.survey import HOW_TO_GIVE_NODES, Survey
from ssp_importers.surveys.uplinks.events import is_uplink_log
from ssp_importers.surveys.uplinks.logs import Logs
from ssp_importers.tables.table import ReadOptions


def import_state(
    nodes: Path | None,
    devices: Path | None,
    base_stations: Sequence[str],
    gains: Sequence[str],
    band: Path | None,
    options: SurveyOptions,
    read_options: ReadOptions,
    settings: Settings,
    candidates: Path | None = None,
    presets: Presets | None = None,
    given: Mapping[str, dict[str, Any]] | None = None,
) -> dict[str, Any]:
    """`presets` and the `given` sections of the state come from a project. They win over `settings`."""
    given = given or {}
    section = _read_band(band) if band else given.get("band", {})
    has_channels = "channels" in section
    sections = settings.sections(has_channels)
    lists = {"nodes": nodes, "devices": devices, "candidates": candidates}
    sites, has_log = Sites(own=FIELDS[settings.access], presets=presets or Presets()), False
    _read_sites(sites, {file: path for file, path in lists.items() if path}, base_stations, bool(gains), read_options)
    if nodes:
        # A survey may have been made at the candidates too.
        _add_candidates_to_nodes(sites)
    if gains or not nodes:
        percentile = settings.percentile if options.percentile is None else options.percentile
        measured = Gains(sites, replace(options, percentile=percentile, highest_dbm=settings.highest_dbm))
        if links := _read_gains(gains, measured, read_options):
            sections["mesh"]["links"] = links
        has_log = measured.has_log
        if frequency_hz := measured.frequency_hz():
            sections["access"]["frequency_hz"] = frequency_hz
    if not nodes:
        gateways = [node for node in sites.nodes if node not in measured.relays]
        _mark_base_stations(sites, base_stations or gateways, "the log or survey")
        if not base_stations:
            say("Each gateway became a base station. Name some with --base-station, and the others become routers.")
    _add_candidates_to_nodes(sites)
    read_options.overrides.check_all_were_used()
    sites.presets.complete(sites.nodes.values(), sites.devices.values(), settings.access)
    settings.complete([*sites.devices.values()], has_log)
    state: dict[str, Any] = {"nodes": [*sites.nodes.values()], "devices": [*sites.devices.values()]}
    sections = merged(sections, given) | {"band": section}
    state |= {name: fields for name, fields in sections.items() if fields}
    NetworkState.parse(state)
    warn_of_odd_positions(state["nodes"], state["devices"])
    for entries in (sites.nodes, sites.devices):
        warn_of_ids_alike(entries)
    if unheard := [name for name, device in sites.devices.items() if not {"position", "gains_db"} & device.keys()]:
        say(f"Warning: no position and no reading for {counted(len(unheard), 'device')}: {some(unheard)}.")
    stations = sum(node["role"] == "base_station" for node in state["nodes"])
    routers, unbuilt = (sum(node["role"] == role for node in state["nodes"]) for role in ("router", "candidate"))
    found = counted(stations, "base station"), counted(routers, "router"), counted(len(sites.devices), "device")
    say("Imported {}, {} and {}".format(*found) + (f", with {counted(unbuilt, 'candidate')}." if unbuilt else "."))
    if (routers or unbuilt) and not section:
        say("Without a band the routers cannot relay. Add one with --band.")
    if has_channels:
        warn_of_nodes_with_no_channel(section["channels"], list(sites.nodes))
    settings.advise(state["devices"], bool((routers or unbuilt) and section) and not has_channels, has_log)
    return state


def _read_sites(
    sites: Sites, lists: dict[str, Path], base_stations: Sequence[str], surveyed: bool, read_options: ReadOptions
) -> None:
    with ExitStack() as stack:
        unread = {file: stack.enter_context(rereadable(path)) for file, path in lists.items()}
        sites.hints.look_ahead = lambda: inspect_lists(unread, read_options)
        for file, given in lists.items():
            sites.read(unread.pop(file), file, read_options, surveyed, roles_are_given=bool(base_stations))
            if file == "nodes":
                _mark_base_stations(sites, base_stations, str(given))
    sites.warn_of_missing_values()


def _add_candidates_to_nodes(sites: Sites) -> None:
    """Make the candidates nodes. A later row or a log may since have supplied a node with a candidate's id."""
    built, renamed = [], []
    for name, site in sites.candidates.items():
        if name not in sites.nodes:
            sites.nodes[name] = site | {"role": "candidate"}
        elif site.get("position") in (None, sites.nodes[name].get("position")):
            built.append(name)
        else:
            renamed.append(own := free_id(name, itertools.count(2), sites.nodes, sites.candidates))
            sites.nodes[own] = site | {"id": own, "role": "candidate"}
    if built:
        say(f"Left out {counted(len(built), 'candidate')} with the id of a node that exists: {some(built)}.")
    if renamed:
        say(f"Warning: renamed {counted(len(renamed), 'candidate')} with the id of a node elsewhere: {some(renamed)}.")
    sites.candidates.clear()


def _read_gains(arguments: Sequence[str], gains: Gains, read_options: ReadOptions) -> list[Entry]:
    """Each argument is a file, or NODE=FILE for one receiver's own. Logs come first, as they may supply the nodes."""
    nodes, logs, tables = gains.sites.nodes, Logs(gains), []
    with ExitStack() as stack:
        for given in arguments:
            node, _, file = given.partition("=") if names_a_node(given) else ("", "", given)
            path = stack.enter_context(rereadable(Path(file)))
            if not is_uplink_log(path):
                tables.append((node, path))
            elif node:
                raise InputError.at("", f"--gains {given}: an uplink log names its own gateways. Give --gains {file}.")
            else:
                logs.read(path)
        logs.finish()
        if not (nodes or tables):
            raise InputError.at("", f"There are no nodes. {HOW_TO_GIVE_NODES}.")
        for node, path in tables:
            Survey(path, node, gains, read_options).read()
    return gains.apply()


def _mark_base_stations(sites: Sites, names: Sequence[str], path: str) -> None:
    ids = IdMatcher(sites.nodes)
    for name, role, row in sites.unplaced:
        if (role == "base_station" or name in names) and name not in sites.nodes:
            finding = f"{path}: the base station in {row} has no position. Fill in both of its coordinates."
            if name in names or not (names or any(node["role"] == role for node in sites.nodes.values())):
                raise InputError.at("position", finding)
            say(f"Warning: {finding} It is left out.")
    known = f"The ids are {some([*sites.nodes])}" if sites.nodes else "It has no usable row"
    for name in names:
        if (listed := ids.listed(name.strip())) is None:
            raise InputError.at("", f"--base-station {shown(name)} is not in {path}. {known}.")
        sites.nodes[listed]["role"] = "base_station"
    if not any(node["role"] == "base_station" for node in sites.nodes.values()):
        raise InputError.at("", f"{path} marks no base station. Give --base-station ID. {known}.")


def _read_band(path: Path) -> dict[str, Any]:
    """Read a band section, given alone or inside a larger document."""
    content = read_bytes(path)
    try:
        data = decode_json(content)
        return Band.parse(data.get("band", data) if isinstance(data, dict) else [data]).to_dict()
    except InputError as error:
        finding = f"--band {path} is not what `ssp import spectrum` or `ssp import channels` prints"
        raise InputError.at("band", f"{finding}. {error}") from None
