"""`ssp plan`."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from ssp_cli.commands.options import output_flag


def plan(
    project_file: Annotated[
        Path, typer.Argument(metavar="PROJECT", help="A project as TOML. `ssp example project` prints one.")
    ],
    output: Annotated[
        list[Path] | None,
        output_flag(
            "Write the report (.html), the state as built (.json), or the sites (.csv, .geojson, .kml); repeat for "
            "more. By default the report, beside the project."
        ),
    ] = None,
) -> None:
    """Go from spreadsheets to one report: import, predict, place, assess and forecast. Only what changed is rerun."""
    from ssp_cli import exporting, files, readout, report
    from ssp_cli.project.changes import Record
    from ssp_cli.project.planning import make_plan
    from ssp_cli.project.reading import read_project, sources_of
    from ssp_cli.project.reporting import case_of
    from ssp_cli.project.steps import Steps
    from ssp_reports.blocks import labelled
    from ssp_reports.words import in_degrees

    with _naming(project_file):
        project = read_project(project_file)
        with contextlib.chdir(project_file.parent):
            sources = sources_of(project)
    output = output or [project_file.with_suffix(".html")]
    inputs = [project_file, *(source.path for source in sources)]
    files.check_paths(inputs, output, (".html", ".json", ".csv", ".geojson", ".kml"))
    steps = Steps(project_file.absolute().with_name(f"{project_file.name}.cache"))
    with _naming(project_file), contextlib.chdir(project_file.parent):
        found = make_plan(project, sources, steps)
    for path in output:
        if path.suffix.lower() == ".kml" and not in_degrees(found.built):
            raise typer.BadParameter(f"{path} needs positions in lat and lon, which the lists lack. Write a .csv.")
    case = case_of(project_file.name, project, sources, found)
    for path in output:
        if path.suffix.lower() == ".html":
            report.write(case.page(), path)
        else:
            exporting.export(found.built, found.placement, path)
    record, last = Record.of(project, sources, found), steps.kept("last", Record)
    steps.keep("last", record)
    readout.print_rows(
        [
            *labelled("Plan", case.answer()),
            *labelled("Take note", case.warnings()),
            *labelled("Changes", record.changes_since(last) if last else ["This is the project's first plan"]),
            ("Wrote", ", ".join(map(str, output))),
        ]
    )


@contextlib.contextmanager
def _naming(project_file: Path) -> Iterator[None]:
    from ssp_documents.errors import InputError, Mistake

    try:
        yield
    except InputError as error:
        start = f"{project_file}: "
        raise InputError(
            Mistake(field, start * (not message.startswith(str(project_file))) + message)
            for field, message in error.mistakes
        ) from None
