"""The entry point. Commands import what they need when they run, so that `--help` is quick."""

import os
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from ssp_cli.commands import (
    assessing,
    auditing,
    bridging,
    forecasting,
    helping,
    history,
    importing,
    placing,
    planning,
    predicting,
    radios,
    serving,
    simulating,
    solving,
    studying,
)

app = typer.Typer(cls=helping.Group, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for command in (
    planning.plan,
    solving.solve,
    solving.verify,
    solving.explain,
    solving.example,
    predicting.predict,
    placing.place,
    assessing.assess,
    forecasting.forecast,
    auditing.audit,
    radios.radios,
    serving.serve,
    serving.worker,
    serving.backup,
    serving.repair,
    history.history,
    simulating.simulate,
    studying.study,
):
    app.command(cls=helping.Command)(command)
app.add_typer(importing.app, name="import")
app.add_typer(bridging.app, name="bridge")


def _show_version(asked: bool) -> None:
    if asked:
        print(version("ssp-controller"))
        raise typer.Exit


@app.callback()
def _ssp(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Energy-efficient allocations for a cognitive mesh, each verified and with a proven gap.

    Exit status: 0 for success, 1 for a failed check or solve, 2 for bad input.
    """


def main() -> None:
    # The matrices here are small: BLAS threads only fight the other processes, and do not survive a fork.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    try:
        app(prog_name="ssp")
    except ModuleNotFoundError as error:
        print(
            f"ssp: This command needs the Python module {error.name}, which is not installed. The Docker image leaves "
            "out terrain and map projections. To get every command, run `pip install '.[bridge]'` in the source "
            "folder.",
            file=sys.stderr,
        )
        sys.exit(2)
    except Exception as error:
        from ssp_service.errors import StoreError
        from ssp_solver import InputError, SspError

        if not isinstance(error, SspError):
            raise
        print(f"ssp: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError | StoreError) else 1)
