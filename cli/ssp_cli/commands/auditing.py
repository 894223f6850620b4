"""`ssp audit`."""

from pathlib import Path
from typing import Annotated

import typer

from ssp_cli.commands.options import AsJson, Region, output_flag


def audit(
    logs: Annotated[
        list[Path],
        typer.Argument(
            metavar="LOG...",
            help="Uplink events of ChirpStack, The Things Stack or Helium, in any order, or - for standard input.",
        ),
    ],
    region: Region,
    radio: Annotated[str, typer.Option(help="The meters' radio: sx1262 or sx1276.")] = "sx1262",
    delivery: Annotated[float, typer.Option(help="The share of its readings that each meter should deliver.")] = 0.95,
    devices: Annotated[
        Path | None, typer.Option(help="A list of the meters with their positions, which `place` needs, or battery_j.")
    ] = None,
    as_json: AsJson = False,
    output: Annotated[
        list[Path] | None, output_flag("Also write .html (a report), .json or .csv (the meters); repeat for more.")
    ] = None,
    state: Annotated[Path | None, typer.Option(help="Write the learned state, for `place` and `assess`.")] = None,
) -> None:
    """Find the readings that a LoRaWAN network loses, and why, from its log. Advise better orders."""
    from ssp_audit import auditing
    from ssp_cli import files, readout, report
    from ssp_cli.examples import as_text
    from ssp_documents.errors import InputError
    from ssp_importers.lorawan import with_region
    from ssp_importers.settings import Settings
    from ssp_reports.formats.csv import as_csv
    from ssp_reports.views.audit import AuditView
    from ssp_solver.budget import Budget

    access = with_region(Settings(radio=radio), region, delivery=delivery).sections(has_channels=False)["access"]
    files.check_paths([*logs, devices], output or (), (".json", ".csv", ".html"))
    files.check_paths([*logs, devices], [state])
    if state and state.resolve() in map(Path.resolve, output or ()):
        raise InputError.at("", f"--state and -o both name {state}. Give each a file of its own.")
    with readout.progress() as show:
        found, learned_state = auditing.audit(logs, access, devices, Budget(on_progress=show).report)
    view = AuditView(found)
    for path in output or ():
        match path.suffix.lower():
            case ".html":
                report.write(view.page(), path)
            case ".csv":
                files.write_text(path, as_csv(view.sheet()))
            case _:
                files.write_text(path, found.to_json(indent=1) + "\n")
    if state:
        files.write_text(state, as_text(learned_state().to_dict()) + "\n")
    readout.print_result(found, view.rows(), as_json)
