"""`ssp place`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from ssp_cli.clock import Clock
from ssp_cli.commands.options import AsJson, StateFile, output_flag

_PLOT_S = 1.5


def place(
    state_file: StateFile,
    budget: Annotated[
        float | None, typer.Option(help="What may be spent. A site costs 1 unless it has a cost.")
    ] = None,
    serve_all: Annotated[bool, typer.Option("--serve-all", help="Serve every reachable device at least cost.")] = False,
    survive_failure: Annotated[
        bool, typer.Option("--survive-failure", help="Keep the most devices served when any one router fails.")
    ] = False,
    visit_cost: Annotated[
        float | None, typer.Option(help="What one battery visit costs. Serve the most, at the least cost with visits.")
    ] = None,
    years: Annotated[float | None, typer.Option(help="The years over which costs are counted.")] = None,
    unserved_cost: Annotated[
        float | None, typer.Option(help="What an unserved device costs each year. The aim is then the least total.")
    ] = None,
    discount: Annotated[float, typer.Option(help="The yearly discount rate, such as 0.05.")] = 0,
    min_life_years: Annotated[
        float | None, typer.Option(help="Count a device as served only if its battery lasts this long.")
    ] = None,
    grid: Annotated[float | None, typer.Option(metavar="METRES", help="Propose a site every so many metres.")] = None,
    time_limit: Annotated[float, typer.Option(help="Seconds for the whole command.")] = 60,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the curve and the map: .png, .svg or .pdf.")
    ] = None,
    as_json: AsJson = False,
    output: Annotated[
        list[Path] | None,
        output_flag("Write the state as built (.json), a report (.html), or the sites (.csv, .geojson, .kml)."),
    ] = None,
) -> None:
    """Choose where to build routers or base stations, and prove how close to the best choice that is."""
    import ssp_solver
    from ssp_cli import exporting, files, readout
    from ssp_reports.views.placement import PlacementView
    from ssp_reports.words import in_degrees
    from ssp_solver.placement.aim import Aim
    from ssp_solver.placement.grid import with_grid
    from ssp_solver.placing import with_routers_at
    from ssp_solver.sizes import check_solvable

    prices_visits = visit_cost is not None or years is not None or unserved_cost is not None
    if serve_all and unserved_cost is not None:
        raise typer.BadParameter("--unserved-cost serves only the devices that pay. Remove it, or --serve-all.")
    if serve_all and prices_visits:
        raise typer.BadParameter("--visit-cost and --years serve every reachable device already. Remove --serve-all.")
    if serve_all == (budget is not None) and not prices_visits:
        raise typer.BadParameter("Give either --budget N or --serve-all, or else --visit-cost C --years N.")
    files.check_paths([state_file], output or (), (".json", ".csv", ".geojson", ".kml", ".html"), plot=plot)
    clock = Clock(time_limit)
    with clock.reading():
        state = files.read_state(state_file)
    state = state if grid is None else with_grid(state, grid)
    check_solvable(state, with_candidates=True)
    if (kml := [path for path in output or () if path.suffix.lower() == ".kml"]) and not in_degrees(state):
        message = f"{kml[0]} needs positions in lat and lon, which the state lacks. Write a .csv."
        raise ssp_solver.InputError.at("", message)
    aim = Aim(budget, survive_failure, visit_cost, years, min_life_years, unserved_cost, discount)
    with files.naming_flags():
        aim.check(state)
    with readout.progress() as show:
        time_limit_s = clock.for_searching_s(clock.for_reports_s(output) + _PLOT_S * bool(plot))
        placement = ssp_solver.place(state, **asdict(aim), time_limit_s=time_limit_s, on_progress=show)
    view = PlacementView(with_routers_at(state, placement.chosen, placement.base_stations), placement)
    if plot:
        from ssp_reports.plots.placement import draw

        files.write_picture(plot, draw(view))
    for path in output or ():
        exporting.export(view.state, placement, path, clock.left_s)
    readout.print_result(placement, view.rows(), as_json)
    clock.warn_if_late()
