"""`ssp study`."""

import os
from pathlib import Path
from typing import Annotated

import typer

_FILE_ENDINGS = (".csv", ".json", ".xlsx", ".png", ".svg", ".pdf", ".html", ".zip", ".gz")


def study(
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for plots and CSV.")] = Path("results"),
    seeds: Annotated[int | None, typer.Option(min=1, help="Layouts to average over: 5, or 1 with --quick.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Few points and iterations: a check, not a result.")] = False,
    noise: Annotated[float, typer.Option(min=1e-22, max=1e-11, help="N0 in W/Hz; the paper's by default.")] = 1e-12,
    jobs: Annotated[int, typer.Option(min=1, help="Parallel processes.")] = min(os.cpu_count() or 1, 8),
    figure: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Only this figure: topology, inner, outer, devices, association, subchannels or power. Repeatable.",
        ),
    ] = None,
) -> None:
    """Rerun the paper's experiments, and write a plot and a CSV for each."""
    from importlib.util import find_spec

    from ssp_solver import InputError

    if output.suffix.lower() in _FILE_ENDINGS and not output.is_dir():
        raise InputError.at("", f"{output} names a file, but the study writes many plots and CSV files. Name a folder.")
    if not find_spec("matplotlib"):
        raise InputError.at("", "The study draws with matplotlib. Add it: pip install matplotlib (the `study` extra).")
    from ssp_cli.examples import paper
    from ssp_study.experiments import Trial
    from ssp_study.run import FIGURES, run_study

    if unknown := [name for name in figure or () if name not in FIGURES]:
        raise InputError.at("", f"The study has no figure {unknown[0]!r}. Give --figure one of {', '.join(FIGURES)}.")
    try:
        output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError.at("", f"{output} cannot be created: {error.strerror}. Name another folder.") from None
    trials = [Trial(paper, seed + 1, noise, quick) for seed in range(seeds or (1 if quick else 5))]
    run_study(output, trials, jobs, figure or FIGURES)
    print(f"The plots and CSV files are in {output}.")
