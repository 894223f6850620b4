"""`ssp solve`, `verify`, `explain` and `example`: no server needed."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ssp_cli.clock import Clock
from ssp_cli.commands.options import AsJson, StateFile, output_flag

if TYPE_CHECKING:
    from ssp_documents.state import NetworkState

_GAP, _LEAST_FOR_A_PAGE_S = 0.001, 1.0
_READINGS_A_BASELINE = 5
"""Solving and verifying for base stations alone takes at least this many times as long as reading the state."""


def solve(
    state_file: StateFile,
    method: Annotated[
        Literal["certified", "parametric"], typer.Option(help="parametric is the paper's.")
    ] = "certified",
    gap: Annotated[
        float, typer.Option(help="Stop once proven this close to the best possible. Not for LoRaWAN.")
    ] = _GAP,
    time_limit: Annotated[
        float, typer.Option(help="Seconds for the whole command, which then gives the best so far.")
    ] = 30,
    option: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="A parametric option, such as inner=joint.")
    ] = None,
    as_json: AsJson = False,
    output: Annotated[
        list[Path] | None,
        output_flag(
            "Also write .json, .csv (the devices) or .geojson, and for LoRaWAN .kml or .html; repeat for more."
        ),
    ] = None,
    association_file: Annotated[
        Path | None,
        typer.Option(
            "--association", metavar="FILE", help="Keep devices at these nodes: a table, JSON, or an allocation."
        ),
    ] = None,
) -> None:
    """Find an allocation, verify it, and say what it achieves."""
    import importlib
    import time

    import ssp_solver
    from ssp_cli import exporting, files, readout
    from ssp_importers.association import import_association
    from ssp_reports.views.kinds import allocation_view, view_kind
    from ssp_solver.radio.reuse import reusing_arrays
    from ssp_solver.replanning.fallbacks import base_stations_alone
    from ssp_solver.schemes import checked
    from ssp_solver.sizes import check_solvable

    # Which formats can be written is known only once the state is read.
    files.check_paths([state_file, association_file], output or (), [path.suffix.lower() for path in output or ()])
    clock = Clock(time_limit)
    with clock.reading():
        state = files.read_state(state_file)
    files.check_paths([state_file, association_file], output or (), view_kind(state).endings)
    slotted = {"--method": method != "certified", "--gap": gap != _GAP, "--option": option}
    _check_flags(state, slotted | {"--association": association_file}, output or [])
    check_solvable(state)
    association = import_association(association_file, state) if association_file else None
    pairs = (text.partition("=") for text in option or ())
    options = ssp_solver.ParametricOptions.parse({name: _number(text) for name, _, text in pairs}) if option else None
    with reusing_arrays(), readout.progress() as show:
        importlib.import_module("ssp_solver.certified.frames.choice")
        if state.mesh.power_control:
            # Power control comes last, when the time limit has no room left for loading CVXPY.
            importlib.import_module("cvxpy")
        started = time.monotonic()
        allocation = ssp_solver.solve(
            state,
            method=method,
            gap=gap,
            time_limit_s=clock.for_searching_s(),
            options=options,
            on_progress=show,
            association=association,
        )
        seconds = time.monotonic() - started
        show(ssp_solver.Progress("verifying", seconds))
        checked(state, allocation)
        for path in output or ():
            exporting.export(state, allocation, path, max(clock.left_s, _LEAST_FOR_A_PAGE_S))
        margins = alone = None
        if not as_json:
            show(ssp_solver.Progress("summarising", time.monotonic() - started))
            margins = allocation_view(state, allocation).margins_within(clock.left_s)
            if clock.has_time_for(_READINGS_A_BASELINE):
                alone = base_stations_alone(state, gap=gap, time_limit_s=2 * clock.left_s)
    if as_json:
        print(allocation.to_json())
    else:
        readout.print_summary(state, allocation, alone, seconds, gap, margins)
    clock.warn_if_late()


def _check_flags(state: "NetworkState", slotted: dict[str, object], outputs: list[Path]) -> None:
    """`slotted` has the flags that only slotted access knows, each with whether it was given."""
    from ssp_documents.errors import InputError

    for flag in filter(slotted.get, slotted if state.access.lorawan else ()):
        raise InputError.at("", f"{flag} is for slotted access, and means nothing with access.lorawan. Remove it.")
    for path in outputs:
        if path.suffix.lower() == ".kml" and any(position.lat is None for *_, position in state.positions()):
            raise InputError.at(
                "", f"{path}: KML needs latitudes and longitudes, and the state is in metres. Use .geojson."
            )


def _number(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def verify(
    state_file: StateFile,
    allocation_file: Annotated[Path, typer.Argument(metavar="ALLOCATION", help="An allocation as JSON, or -.")],
    as_json: AsJson = False,
) -> None:
    """Recheck every constraint, and recompute the bound."""
    import ssp_solver
    from ssp_cli import files
    from ssp_reports.views.kinds import allocation_view

    files.check_paths([state_file, allocation_file])
    state = files.read_state(state_file)
    allocation = files.read_document(allocation_file, ssp_solver.Allocation)
    verdict = ssp_solver.verify(state, allocation)
    print(verdict.to_json() if as_json else allocation_view(state, allocation).verdict_text(verdict))
    raise typer.Exit(0 if verdict else 1)


def explain(
    state_file: StateFile,
    device: Annotated[str | None, typer.Argument(help="A device's id. Without it, the network as a whole.")] = None,
    allocation_file: Annotated[
        Path | None, typer.Option("--allocation", help="Explain this allocation instead of solving.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Say why a device has its order, and what limits the network."""
    import ssp_solver
    from ssp_cli import files, readout
    from ssp_reports.views.explanation import explanation_rows, margin_rows
    from ssp_solver.insight.explainers import explainer_of

    files.check_paths([state_file, allocation_file])
    state = files.read_state(state_file)
    allocation = (
        files.read_document(allocation_file, ssp_solver.Allocation) if allocation_file else ssp_solver.solve(state)
    )
    explainer = explainer_of(state, allocation)
    about, margins = None if device is None else explainer.explain(device), explainer.margins
    readout.print_result(
        about or margins, [*(explanation_rows(about) if about else ()), *margin_rows(margins)], as_json
    )


def example(
    name: Annotated[
        str,
        typer.Argument(
            help="A state: small, campus, paper, district, town or lorawan. Or for `ssp plan`: project or "
            "project-lorawan."
        ),
    ] = "campus",
    seed: Annotated[int, typer.Option(help="Random seed for positions and traffic.")] = 1,
    into: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write a project here, with its spreadsheets and terrain.")
    ] = None,
    devices: Annotated[
        int | None, typer.Option(min=1, max=100_000, help="How many devices, for paper, district, town or lorawan.")
    ] = None,
) -> None:
    """Print an example state or project."""
    from ssp_cli import examples
    from ssp_cli.project.example import NAMES, project_text, write_project

    if name not in NAMES or devices:
        state = examples.of_size(name, seed, devices) if devices else examples.named(name, seed)
        if into:
            raise typer.BadParameter(f"--into is for {' and '.join(NAMES)}. Save a state with > FILE.")
        print(examples.as_text(state))
    elif into:
        print(f"Wrote the project and its files. Now run: ssp plan {write_project(into, name, seed)}")
    else:
        print(project_text(name), end="")
