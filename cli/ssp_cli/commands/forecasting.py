"""`ssp forecast`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ssp_cli.commands.options import AsJson, StateFile, output_flag


def _assumption(help_text: str) -> Any:
    return typer.Option(help=help_text, rich_help_panel="Assumptions: put in your own")


def forecast(
    state_file: StateFile,
    days: Annotated[float, typer.Option(help="Days of virtual time to run.")] = 365,
    seed: Annotated[int, typer.Option(help="The same seed gives the same forecast.")] = 1,
    runs: Annotated[int, typer.Option(help="Average this many runs, and give 95% confidence intervals.")] = 1,
    shadowing_db: Annotated[
        float, _assumption("Standard deviation of each device's gain over weeks; 0 for none. The default is a guess.")
    ] = 2,
    reclaims_per_day: Annotated[
        float,
        _assumption(
            "How often a primary user takes spectrum back; 0 for never. The default is a guess: we found no measured "
            "rate for TV channels. Radar held 3.55 to 3.65 GHz for 13 to 22% of the time at two US sites, and at most "
            "0.1% at two others (NTIA ITS, 2018 and 2019)."
        ),
    ] = 0.1,
    reclaim_s: Annotated[
        float,
        _assumption(
            "Seconds that a reclaim lasts. The default, 4 hours, is a guess at a microphone's booking. A radar bars a "
            "5 GHz channel for 1800 (47 CFR 15.407(h))."
        ),
    ] = 14_400,
    failures_per_year: Annotated[
        float, _assumption("Failures of each router; 0 for none. The default, one in ten years, is a guess.")
    ] = 0.1,
    repair_s: Annotated[
        float, _assumption("Seconds until a failed router is back. The default, 2 days, is a guess.")
    ] = 172_800,
    adr_margin_db: Annotated[
        float | None,
        _assumption("With LoRaWAN: the margin of ChirpStack's rule, which runs beside ours. By default 10."),
    ] = None,
    time_limit: Annotated[float, typer.Option(help="Seconds after which an unfinished forecast fails.")] = 600,
    as_json: AsJson = False,
    output: Annotated[
        list[Path] | None,
        output_flag(
            "Also write .html (a report), .json, .csv (the devices), or .png, .svg or .pdf (batteries alive); "
            "repeat for more.",
        ),
    ] = None,
) -> None:
    """Forecast battery changes and late or lost readings, under fading, reclaims and failures."""
    from ssp_cli import exporting, files, readout
    from ssp_documents.forecast import Scenario
    from ssp_reports.views.forecast import rows

    scenario = files.parse_flags(
        Scenario,
        days=days,
        seed=seed,
        runs=runs,
        shadowing_db=shadowing_db,
        reclaims_per_day=reclaims_per_day,
        reclaim_s=reclaim_s,
        failures_per_year=failures_per_year,
        repair_s=repair_s,
        adr_margin_db=adr_margin_db,
    )
    files.check_paths([state_file], output or (), (".json", ".csv", ".html", *files.PICTURES))
    state = files.read_state(state_file)
    with files.naming_flags():
        scenario.check_suits(state)
    with readout.progress() as show:
        from ssp_simulator.forecast import forecast as run

        found = run(state, scenario, time_limit_s=time_limit, on_progress=show)
    for path in output or ():
        exporting.export(state, found, path)
    readout.print_result(found, rows(found), as_json)
