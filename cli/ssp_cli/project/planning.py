"""Take a project through import, prediction, placement, assessment and forecast."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ssp_cli.files import naming_keys
from ssp_cli.project.importing import Imported, import_lists, import_survey
from ssp_cli.project.reading import Source
from ssp_cli.project.steps import Show, Steps, digest_of
from ssp_cli.report import expected_served, plan_to_show, state_as_scored
from ssp_documents.allocation import AnyAllocation
from ssp_documents.base import Document
from ssp_documents.errors import InputError, Mistake
from ssp_documents.forecast import Forecast, Scenario
from ssp_documents.project import Placing, Project
from ssp_solver import Allocation, Assessment, NetworkState, Placement, assess, place
from ssp_solver.budget import Budget
from ssp_solver.placement.aim import Aim
from ssp_solver.placement.grid import with_grid
from ssp_solver.placing import check_placeable, with_routers_at
from ssp_solver.sizes import check_solvable

_COSTS = {"cost", "yearly_cost", "base_station_cost", "base_station_yearly_cost"}
_LOAD = {"battery_j", "battery_full_j", "traffic_bps", "report_interval_s", "payload_bytes", "weight", "required"}
"""No predicted gain depends on these."""
_KEYS = {name: f"placement.{name}" for name in Placing.model_fields} | {"grid": "placement.grid_m"}
_KEYS |= {name: f"forecast.{name}" for name in Scenario.model_fields if name not in _KEYS} | {"scenario": "forecast"}


class _Expected(Document):
    served: dict[str, float]


@dataclass(frozen=True)
class Plan:
    imported: Imported
    warnings: list[str]
    """Of reading the lists and the survey."""
    built: NetworkState
    scored: NetworkState
    """The state as built, as the placement scored it. The allocation, assessment and forecast are of this one."""
    placement: Placement
    allocation: AnyAllocation
    assessment: Assessment
    forecast: Forecast
    expected: dict[str, float]
    """The devices that each kind of alternative serves on average."""


def make_plan(project: Project, sources: list[Source], steps: Steps) -> Plan:
    """The working folder must be the project's."""
    settings = project.to_dict()
    reading = {key: value for key, value in settings["files"].items() if key != "terrain"}

    def digests(*keys: str) -> list[str]:
        return [source.sha256 for source in sources if source.key in keys]

    fleets = [settings.get(name) for name in project.fleets]
    inputs = [reading, digests("nodes", "devices", "candidates", "gains", "band"), fleets, project.sections]
    imported = steps.run("import", Imported, inputs, lambda _: import_lists(project))
    aim = project.placement.model_dump(exclude={"grid_m", "time_limit_s"})
    state = _checked(project, imported.state, Aim(**aim))
    survey = None
    if project.files.survey:
        inputs = [reading, digests("survey", "nodes", "candidates")]
        survey = steps.run("survey", Imported, inputs, lambda _: import_survey(project))
    if not project.prediction.skip and any(node.position for node in state.nodes):
        state = _predicted(project, state, survey.state if survey else None, digests("terrain"), steps)

    placing_s, assessing_s = project.placement.time_limit_s, project.assessment.time_limit_s
    placement = steps.run(
        "placement",
        Placement,
        [state.to_dict(), aim, placing_s],
        lambda show: place(state, **aim, time_limit_s=placing_s, on_progress=show),
    )
    built = with_routers_at(state, placement.chosen, placement.base_stations)
    scored = state_as_scored(built, placement)
    # While the same sites are chosen, a change of prices reruns none of the rest.
    network = digest_of(_without(scored, _COSTS))
    allocation = steps.run("allocation", Allocation, network, lambda _: plan_to_show(scored))
    choices = [(one.kind, sorted(one.chosen), sorted(one.base_stations)) for one in placement.alternatives]
    expected = steps.run(
        "coverage", _Expected, [network, choices], lambda _: _Expected(served=expected_served(built, placement))
    ).served
    assessment = steps.run(
        "assessment",
        Assessment,
        [network, assessing_s],
        lambda show: assess(scored, time_limit_s=assessing_s, on_progress=show),
    )
    scenario = Scenario.parse(project.forecast.model_dump(exclude={"time_limit_s"}))
    forecast = steps.run(
        "forecast",
        Forecast,
        [network, scenario.to_dict()],
        lambda show: _play(scored, scenario, project.forecast.time_limit_s, show),
    )
    warnings = [*imported.warnings, *(survey.warnings if survey else ())]
    return Plan(imported, warnings, built, scored, placement, allocation, assessment, forecast, expected)


def _without(state: NetworkState, fields: Collection[str]) -> dict[str, Any]:
    data = state.to_dict()
    for section in ("nodes", "devices"):
        data[section] = [{name: one[name] for name in one if name not in fields} for one in data[section]]
    return data


def _checked(project: Project, state: NetworkState, aim: Aim) -> NetworkState:
    """Add any grid of candidates, and refuse now what a later step would refuse after a long wait."""
    with naming_keys(_KEYS):
        if grid_m := project.placement.grid_m:
            listed, nodes = len(state.nodes), with_grid(state, grid_m).nodes
            proposed = [node.model_copy(update=project.candidates.fields) for node in nodes[listed:]]
            state = state.model_copy(update={"nodes": [*nodes[:listed], *proposed]})
        if not any(node.role == "candidate" for node in state.nodes):
            fix = "Name a list of sites there, or let placement.grid_m = 500 propose them."
            raise InputError.at("files.candidates", f"files.candidates gives no site to choose. {fix}")
        check_solvable(state, with_candidates=True)
        check_placeable(state, aim.budget)
        aim.check(state)
        project.forecast.check_suits(state)
    return state


def _with_keys(text: str) -> str:
    """Put the project's keys in place of the flags of `ssp predict`."""

    def key(flag: re.Match[str]) -> str:
        value = flag[2] if re.fullmatch(r"\d+|VALUE", flag[2]) else f'"{flag[2]}"'
        return f"prediction.{flag[1].replace('-', '_')} = {value}"

    return re.sub(r"--(clutter-m|terrain-unit|nodata|voids|below-sea-level) (\w+)", key, text)


def _predicted(
    project: Project, state: NetworkState, survey: NetworkState | None, terrain: list[str], steps: Steps
) -> NetworkState:
    files, clutter_m = project.files, project.prediction.clutter_m

    def predict(show: Show) -> NetworkState:
        from ssp_propagation.predicting import Predictor

        say = Budget(on_progress=show).report
        with naming_keys({"terrain": "files.terrain", "survey": "files.survey"}):
            try:
                predictor = Predictor(state, survey, files.terrain, clutter_m, say, project.prediction)
            except InputError as error:
                raise InputError(Mistake(field, _with_keys(text)) for field, text in error.mistakes) from None
        made = predictor.prediction(", ".join(Path(name).name for name in files.survey) or None)
        warnings = [_with_keys(text) for text in made.warnings]
        provenance = made.state.provenance and made.state.provenance.model_copy(update={"warnings": warnings})
        return made.state.model_copy(update={"provenance": provenance})

    inputs = [_without(state, _COSTS | _LOAD), survey and survey.to_dict(), files.survey, files.terrain, terrain]
    found = steps.run("prediction", NetworkState, [inputs, project.prediction.to_dict()], predict)
    # It may have been made for other costs and batteries, so only its predictions are taken.
    devices = [
        device.model_copy(update={"predicted_gains": predicted.predicted_gains})
        for device, predicted in zip(state.devices, found.devices, strict=True)
    ]
    return state.model_copy(update={"devices": devices, "mesh": found.mesh, "provenance": found.provenance})


def _play(state: NetworkState, scenario: Scenario, time_limit_s: float, show: Show) -> Forecast:
    from ssp_simulator.forecast import forecast

    with naming_keys(_KEYS):
        return forecast(state, scenario, time_limit_s=time_limit_s, on_progress=show)
