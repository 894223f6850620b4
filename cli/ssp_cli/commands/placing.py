"""`ssp place`."""

from pathlib import Path
from typing import Annotated

import typer

from ssp_cli import clock
from ssp_cli.commands.solving import AsJson, StateFile


def place(
    state_file: StateFile,
    budget: Annotated[
        float | None, typer.Option(help="What may be spent. A site costs 1 unless it has a cost.")
    ] = None,
    serve_all: Annotated[bool, typer.Option("--serve-all", help="Serve every reachable device at least cost.")] = False,
    grid: Annotated[float | None, typer.Option(metavar="METRES", help="Propose a site every so many metres.")] = None,
    time_limit: Annotated[float, typer.Option(help="Seconds for the whole command.")] = 60,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the curve and the map: .png, .svg or .pdf.")
    ] = None,
    as_json: AsJson = False,
    output: Annotated[
        list[Path] | None,
        typer.Option("--output", "-o", help="Write the state as built (.json), or the sites (.csv, .geojson, .kml)."),
    ] = None,
) -> None:
    """Choose where to build routers, and prove how close to the best choice that is."""
    import ssp_solver
    from ssp_cli import files, readout
    from ssp_cli.placement import exporting, summary
    from ssp_solver.placement.grid import with_grid
    from ssp_solver.placing import with_routers_at

    if serve_all == (budget is not None):
        raise typer.BadParameter("Give either --budget N or --serve-all.")
    files.check_paths([state_file], [*(output or ()), plot])
    state = files.read_document(state_file, ssp_solver.NetworkState)
    state = state if grid is None else with_grid(state, grid)
    exporting.check_possible(state, output or [], plot)
    with readout.progress() as show:
        placement = ssp_solver.place(state, budget, time_limit_s=clock.for_solving_s(time_limit), on_progress=show)
    built = with_routers_at(state, placement.chosen)
    for path in output or ():
        exporting.export(built, placement, path)
    if plot:
        from ssp_cli.placement.plot import draw

        draw(built, placement, plot)
    if as_json:
        print(placement.to_json())
    else:
        summary.print_placement(state, placement)
