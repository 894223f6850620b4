"""Prints the tables of docs/performance.md as Markdown, and plots time against size."""

import argparse
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(_name, "1")

from matplotlib.figure import Figure  # noqa: E402

from benchmarks import service, states  # noqa: E402
from benchmarks.peers import PEERS, run_peer  # noqa: E402
from benchmarks.solver import Run, apart, cold_and_warm, timed  # noqa: E402
from ssp_cli.files import read_document  # noqa: E402
from ssp_solver import NetworkState  # noqa: E402

Named = dict[str, states.State]
RUN_COLUMNS = ("state", "devices", "nodes", "served", "proven gap", "time", "peak memory")


def table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n## {title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def cells(name: str, run: Run) -> list[str]:
    counts = [f"{number:,}" for number in (run.devices, run.nodes, run.served)]
    return [name, *counts, f"{run.gap:.2%}", f"{run.seconds:.2f} s", f"{run.peak_mb:.0f} MB"]


def gap_for(state: states.State) -> float:
    return 0.001 if len(state["devices"]) < 1000 else 0.005 if len(state["devices"]) < 10_000 else 0.01


def speed(named: Named) -> None:
    table("Speed", RUN_COLUMNS, (cells(name, apart(timed, state, gap_for(state), 45)) for name, state in named.items()))


def sizes(_: Named) -> None:
    shapes = [(35, 4, 1), (100, 5, 1), (300, 6, 1), (1000, 8, 2), (2000, 10, 2), (5000, 12, 3), (10_000, 14, 3)]
    figure = Figure(figsize=(6.5, 4), layout="constrained")
    axes = figure.subplots()
    for gap in (0.01, 0.002):
        runs = [apart(timed, states.congested(*shape), gap, 120) for shape in shapes]
        axes.loglog([run.devices for run in runs], [run.seconds for run in runs], "o-", label=f"target gap {gap:.1%}")
    axes.set(xlabel="Devices (16 to 196 nodes)", ylabel="Seconds", title="Time to a proven allocation, backhaul short")
    axes.grid(alpha=0.25)
    axes.legend(frameon=False)
    Path("results").mkdir(exist_ok=True)
    figure.savefig("results/time-against-size.png", dpi=90)
    print("\nTime against size is plotted in results/time-against-size.png.")


def replanning(named: Named) -> None:
    large = {
        name: apart(cold_and_warm, state, gap_for(state))
        for name, state in named.items()
        if len(state["devices"]) >= 1000
    }
    rows = (
        (
            name,
            *(f"{run.seconds:.2f} s, gap {run.gap:.2%}" for run in (cold, warm)),
            f"{cold.seconds / warm.seconds:.1f}×",
        )
        for name, (cold, warm) in large.items()
    )
    table("Re-planning after 5% of the gains change", ("state", "cold", "warm", "faster"), rows)


def limits(named: Named) -> None:
    trials = [("town", 1), ("city", 1), ("city", 3), ("city", 10), ("largest", 10)]
    known = named | {"largest": states.congested(50_000, 31, 4)}
    rows = (cells(f"{name}, {limit_s} s", apart(timed, known[name], 1e-4, limit_s)) for name, limit_s in trials)
    table("Under a time limit", RUN_COLUMNS, rows)


def shapes(_: Named) -> None:
    rows = (cells(name, apart(timed, state, 0.005, 60)) for name, state in states.hard_shapes().items())
    table("Hard shapes", RUN_COLUMNS, rows)


def physical(_: Named) -> None:
    rows = (cells(name, apart(timed, state, 0.001, 30)) for name, state in states.with_modes().items())
    table("The physical model", RUN_COLUMNS, rows)


def radios(_: Named) -> None:
    rows = (cells(name, apart(timed, state, gap_for(state), 45)) for name, state in states.with_real_radios().items())
    table("Real radios", RUN_COLUMNS, rows)


def peers(named: Named) -> None:
    def rows() -> Iterable[Sequence[object]]:
        for name, state in named.items():
            ours = apart(timed, state, gap_for(state), 45)
            yield (
                name,
                "**certified**",
                f"{ours.served:,}",
                f"{ours.value:.5g}",
                f"{ours.bound:.5g}",
                f"{ours.seconds:.2f} s",
                "",
            )
            for peer in PEERS:
                answer, seconds = apart(run_peer, peer, state)
                figures = ["–" if figure is None else f"{figure:.5g}" for figure in (answer.value, answer.bound)]
                yield "", peer, f"{answer.served:,}", *figures, f"{seconds:.2f} s", answer.note

    table("Peers", ("state", "method", "served", "value", "bound", "time", "note"), rows())


def serving(_: Named) -> None:
    parts = (service.latencies, service.under_load, service.many_networks)
    table("The service", ("measure", "result"), (row for part in parts for row in part()))


def isolation(_: Named) -> None:
    parts = (service.beside_large_solves, service.beside_heavy_reads, service.beside_a_large_report)
    table("A small network beside a large one", ("measure", "result"), (row for part in parts for row in part()))


def main() -> None:
    every = (speed, sizes, replanning, limits, shapes, physical, radios, peers, serving, isolation)
    sections = {section.__name__: section for section in every}
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="further states")
    parser.add_argument("--only", nargs="+", choices=sections, default=list(sections))
    arguments = parser.parse_args()
    named = {name: states.case(name) for name in ("paper-35", "urban-35", "district-300")}
    named |= {"town": states.town(), "city": states.city()}
    named |= {path.stem: read_document(path, NetworkState).to_dict() for path in arguments.files}
    for name in arguments.only:
        sections[name](named)


if __name__ == "__main__":
    main()
