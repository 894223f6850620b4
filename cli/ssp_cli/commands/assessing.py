"""`ssp assess`."""

from pathlib import Path
from typing import Annotated

import typer

from ssp_cli.clock import Clock
from ssp_cli.commands.solving import AsJson, StateFile


def assess(
    state_file: StateFile,
    time_limit: Annotated[
        float, typer.Option(help="Seconds for the whole command. Failures not solved by then are estimated.")
    ] = 300,
    as_json: AsJson = False,
    output: Annotated[
        list[Path] | None,
        typer.Option("--output", "-o", help="Write the assessment (.json), the failures (.csv) or a report (.html)."),
    ] = None,
) -> None:
    """Find who is stranded if a router or a channel is lost, and each device's chance of being served."""
    import ssp_solver
    from ssp_cli import files, readout
    from ssp_cli.assessment import exporting, summary
    from ssp_solver.sizes import check_solvable

    files.check_paths([state_file], output or ())
    files.check_formats(output or (), exporting.FORMATS)
    clock = Clock(time_limit)
    with clock.reading():
        state = files.read_state(state_file)
    check_solvable(state)
    with readout.progress() as show:
        time_limit_s = clock.for_searching_s(clock.for_reports_s(output))
        assessment = ssp_solver.assess(state, time_limit_s=time_limit_s, on_progress=show)
    for path in output or ():
        exporting.export(state, assessment, path, clock.left_s)
    if as_json:
        print(assessment.to_json())
    else:
        summary.print_assessment(assessment)
    clock.warn_if_late()
