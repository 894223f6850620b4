"""`ssp predict`."""

import contextlib
import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from ssp_cli.commands.options import StateFile, output_flag
from ssp_documents.prediction import BelowSeaLevel, TerrainOptions, TerrainUnit, Voids


def predict(
    state_file: StateFile,
    more_terrain: Annotated[list[Path] | None, typer.Argument(hidden=True, metavar="")] = None,
    survey: Annotated[
        Path | None, typer.Option(help="Another state, whose devices have a position and gains_db, to learn from.")
    ] = None,
    terrain: Annotated[
        list[Path] | None,
        typer.Option(
            help="Ground heights: .hgt or GeoTIFF files in any projection, zipped or not, or folders of them."
        ),
    ] = None,
    clutter_m: Annotated[
        float,
        typer.Option(
            help="Height of buildings and trees: 3 on open ground, and 10 in a town or a city. "
            "Too much can cost 30 dB. It counts for mesh links, and where there is no survey."
        ),
    ] = 10,
    terrain_unit: Annotated[TerrainUnit | None, typer.Option(help="Of heights in files that declare no unit.")] = None,
    nodata: Annotated[float | None, typer.Option(help="A value that means no height, such as a border's 0.")] = None,
    voids: Annotated[
        Voids, typer.Option(help="Fill voids and missing tiles from their edges, or take them as sea.")
    ] = "fill",
    below_sea_level: Annotated[
        BelowSeaLevel | None,
        typer.Option(help="What ground at or below 0 m is. By default, land if a site stands on it."),
    ] = None,
    output: Annotated[Path | None, output_flag("Write the state here instead.")] = None,
    coverage: Annotated[
        Path | None, typer.Option(help="Draw the chance of being served at each place, as .png, .svg or .pdf.")
    ] = None,
) -> None:
    """Print the state with predicted gains, from a survey or from terrain. A summary goes to standard error."""
    from ssp_cli import files, readout
    from ssp_documents.errors import InputError
    from ssp_documents.state import NetworkState
    from ssp_propagation.predicting import Predictor
    from ssp_reports.views import prediction
    from ssp_solver import Progress

    if more_terrain and not terrain:
        raise InputError.at("", f"{more_terrain[0]} is a second file. Put --survey or --terrain before it.")
    tiles, began = [*(terrain or ()), *(more_terrain or ())], time.monotonic()
    files.check_paths([state_file, survey, *tiles], [output], coverage=coverage)
    state = files.read_document(state_file, NetworkState)
    other = files.read_document(survey, NetworkState) if survey else None
    options = TerrainOptions.parse(
        {"terrain_unit": terrain_unit, "nodata": nodata, "voids": voids, "below_sea_level": below_sea_level}
    )
    with readout.progress() as show:
        predictor = Predictor(
            state, other, tiles, clutter_m, lambda stage: show(Progress(stage, time.monotonic() - began)), options
        )
        found = predictor.prediction(survey.name if survey else None)
        if coverage:
            from ssp_reports.plots.coverage import draw

            files.write_picture(coverage, draw(found.state, predictor.predicted))
    indent = 1 if len(state.devices) * len(state.nodes) < 10_000 else None
    files.write_or_print(output, found.state.to_json(indent=indent))
    with contextlib.redirect_stdout(sys.stderr):
        readout.print_rows(prediction.rows(found))
