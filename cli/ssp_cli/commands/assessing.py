"""`ssp assess`."""

from pathlib import Path
from typing import Annotated

import typer

from ssp_cli.clock import Clock
from ssp_cli.commands.options import AsJson, StateFile, output_flag


def assess(
    state_file: StateFile,
    time_limit: Annotated[
        float, typer.Option(help="Seconds for the whole command. Failures not solved by then are estimated.")
    ] = 300,
    as_json: AsJson = False,
    output: Annotated[
        list[Path] | None,
        output_flag("Write the assessment (.json), the failures (.csv) or a report (.html)."),
    ] = None,
) -> None:
    """Find who is stranded if a router or a channel is lost, and each device's chance of being served."""
    import ssp_solver
    from ssp_cli import exporting, files, readout
    from ssp_reports.views.assessment import AssessmentView
    from ssp_solver.sizes import check_solvable

    files.check_paths([state_file], output or (), (".json", ".csv", ".html"))
    clock = Clock(time_limit)
    with clock.reading():
        state = files.read_state(state_file)
    check_solvable(state)
    with readout.progress() as show:
        time_limit_s = clock.for_searching_s(clock.for_reports_s(output))
        assessment = ssp_solver.assess(state, time_limit_s=time_limit_s, on_progress=show)
    for path in output or ():
        exporting.export(state, assessment, path, clock.left_s)
    readout.print_result(assessment, AssessmentView(state, assessment).rows(), as_json)
    clock.warn_if_late()
