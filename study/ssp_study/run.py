"""Run the experiments in parallel, and write their results."""

import csv
import multiprocessing
from collections.abc import Collection, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from rich.console import Console
from rich.progress import track

from ssp_study.experiments import EXPERIMENTS, Reading, Trial
from ssp_study.plots import plot_experiment, plot_topology

FIGURES = ("topology", *(experiment.name for experiment in EXPERIMENTS))


def run_study(folder: Path, trials: Sequence[Trial], jobs: int, figures: Collection[str] = FIGURES) -> None:
    if "topology" in figures:
        rows = plot_topology(trials[0].state(35), folder / "topology.png")
        _write_csv(folder / "topology.csv", ("id", "role", "x_m", "y_m", "node"), rows)
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        try:
            runs = {
                experiment: [
                    (trial.seed, pool.submit(measure, trial, level))
                    for trial in trials
                    for level in (experiment.quick_levels if trial.quick else experiment.levels)
                ]
                for experiment, measure in EXPERIMENTS.items()
                if experiment.name in figures
            }
            for experiment, futures in runs.items():
                waiting = track(futures, experiment.name.ljust(12), console=Console(stderr=True))
                # Levels may measure the same reference line.
                found = list(dict.fromkeys((seed, reading) for seed, run in waiting for reading in run.result()))
                _write_csv(folder / f"{experiment.name}.csv", ("seed", *Reading._fields), ((s, *r) for s, r in found))
                readings = [reading for _, reading in found]
                plot_experiment(experiment, readings, len(trials), folder / f"{experiment.name}.png")
        finally:
            pool.shutdown(cancel_futures=True)


def _write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])
