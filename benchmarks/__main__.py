"""Prints the manual's figures, apart from those that need public data. `--only` also offers further tables."""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(_name, "1")

from matplotlib.figure import Figure  # noqa: E402
from matplotlib.ticker import LogLocator  # noqa: E402

from benchmarks import limits as commands  # noqa: E402
from benchmarks import mixed_load, reports, service, states  # noqa: E402
from benchmarks.lorawan import print_tables  # noqa: E402
from benchmarks.peers import PEERS, Answer, run_peer  # noqa: E402
from benchmarks.placement import WAYS, placed, placed_to_survive  # noqa: E402
from benchmarks.solver import Run, apart, cold_and_warm, timed  # noqa: E402
from ssp_cli.files import read_document  # noqa: E402
from ssp_solver import NetworkState  # noqa: E402

RUN_COLUMNS = ("state", "devices", "nodes", "served", "proven gap", "time", "verifying", "documents", "peak memory")


class Setup(NamedTuple):
    named: dict[str, states.State]
    own: dict[str, states.State]
    """The user's."""
    files: list[Path]


def table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n## {title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def briefly(run: Run) -> str:
    return f"{run.gap:.2%} in {run.seconds:.2f} s"


def runs(title: str, trials: Iterable[tuple[str, states.State, float, float]]) -> None:
    """Each trial is a name, a state, a target gap and a time limit."""

    def cells(name: str, *trial: object) -> list[str]:
        run = apart(timed, *trial)
        counts = [f"{number:,}" for number in (run.devices, run.nodes, run.served)]
        costs = [f"{run.seconds:.2f} s", f"{run.verify_s:.2f} s", f"{run.documents_s:.2f} s", f"{run.peak_mb:.0f} MB"]
        return [name, *counts, f"{run.gap:.2%}", *costs]

    table(title, RUN_COLUMNS, (cells(*trial) for trial in trials))


def gap_for(state: states.State) -> float:
    return 0.001 if len(state["devices"]) < 1000 else 0.005


def speed(setup: Setup) -> None:
    runs("Speed", ((name, state, gap_for(state), 45) for name, state in setup.named.items()))


def meshes(setup: Setup) -> None:
    towns = {f"clustered town {seed}": states.clustered(seed) for seed in (1, 2, 3)} | setup.own
    real = {f"{name}, 802.11af and LTE-M": states.with_meters(state) for name, state in towns.items()}
    runs("Clustered meshes", ((name, state, 0.01, 15) for name, state in (towns | real).items()))


def sizes(_: Setup) -> None:
    shapes = [(35, 4, 1), (100, 5, 1), (300, 6, 1), (1000, 8, 2), (2000, 10, 2), (5000, 12, 3), (10_000, 14, 3)]
    figure = Figure(figsize=(6.5, 4), layout="constrained")
    axes = figure.subplots()
    for gap in (0.01, 0.002):
        found = [apart(timed, states.congested(*shape), gap, 120) for shape in shapes]
        axes.loglog([run.devices for run in found], [run.seconds for run in found], "o-", label=f"target gap {gap:.1%}")
    axes.set(xlabel="Devices (16 to 196 nodes)", ylabel="Seconds", title="Time to a proven allocation, backhaul short")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.minorticks_off()
    axes.grid(alpha=0.25)
    axes.legend(frameon=False)
    Path("results").mkdir(exist_ok=True)
    figure.savefig("results/time-against-size.png", dpi=90)
    print("\nTime against size is plotted in results/time-against-size.png.")


def replanning(setup: Setup) -> None:
    trials = {name: setup.named[name] for name in ("town", "city")}
    rows = ([name, *map(briefly, apart(cold_and_warm, state, gap_for(state)))] for name, state in trials.items())
    table("Re-planning after 5% of the gains change", ("state", "cold", "warm"), rows)


def limits(setup: Setup) -> None:
    table("Under a time limit", commands.COLUMNS, commands.rows(setup.files))


def shapes(_: Setup) -> None:
    harder = [
        ("484 nodes, 40 neighbours each", states.many_neighbours(), 0.1, 30),
        ("largest", states.largest(), 0.02, 60),
    ]
    runs("Hard shapes", [*((name, state, 0.005, 30) for name, state in states.hard_shapes().items()), *harder])


def physical(setup: Setup) -> None:
    trials = states.with_modes() | states.saturated(setup.own)
    runs("The physical model", ((name, state, 0.01, 15) for name, state in trials.items()))


def radios(_: Setup) -> None:
    trials = ((name, state, gap_for(state), 45) for name, state in states.with_real_radios().items())
    runs("Real radios", trials)


def placement(_: Setup) -> None:
    columns = ("choice", "served", "battery changes a year", "proven gap", "time", "peak memory")
    table("Placement", columns, (apart(placed, way, states.unbuilt(), 50) for way in WAYS))
    columns = ("aim", "served", "after the worst failure", "battery changes a year", "time")
    rows = (apart(placed_to_survive, survive, states.case("air/sites-120"), 16) for survive in (False, True))
    table("Surviving a failure", columns, rows)


def peers(setup: Setup) -> None:
    def rows() -> Iterable[Sequence[object]]:
        for name, state in setup.named.items():
            ours = apart(timed, state, gap_for(state), 45)
            answers = {"**certified**": (Answer(ours.served, ours.value, ours.bound), ours.seconds)}
            for method, (answer, seconds) in (answers | {peer: apart(run_peer, peer, state) for peer in PEERS}).items():
                shares = ["–" if one is None else f"{one / ours.bound:.2%}" for one in (answer.value, answer.bound)]
                yield name, method, f"{answer.served:,}", *shares, f"{seconds:.2f} s", answer.note

    table("Peers, as shares of our bound", ("state", "method", "served", "value", "bound", "time", "note"), rows())


def serving(_: Setup) -> None:
    parts = (service.latencies, service.under_load, service.many_networks)
    table("The service", ("measure", "result"), (row for part in parts for row in part()))


def live(_: Setup) -> None:
    networks = reports.states()
    table("One report in a large network", reports.COLUMNS, map(reports.one_report, networks))


def load(_: Setup) -> None:
    state = reports.asleep(states.surveyed_meters(*reports.SIZES[1]))
    table("10,000 sleeping meters under load", mixed_load.COLUMNS, mixed_load.mixed_load(state))


def isolation(_: Setup) -> None:
    parts = (service.beside_large_solves, service.beside_heavy_reads, service.beside_a_large_report)
    table("A small network beside a large one", ("measure", "result"), (row for part in parts for row in part()))


def lorawan(_: Setup) -> None:
    print_tables()


def script(name: str, *arguments: str) -> Callable[[Setup], None]:
    """A benchmark that prints its own figures."""

    def run(_: Setup) -> None:
        print(f"\n## {name}\n", flush=True)
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *arguments], check=False)

    run.__name__ = name
    return run


def main() -> None:
    scripts = map(script, ("learning", "audit", "planning", "sleeping", "assessment", "prediction"))
    quoted = (live, load, *scripts, serving, radios, lorawan, physical, placement, peers)
    quoted += (script("importing", "2000"), script("forecast"))
    further = (speed, meshes, sizes, replanning, limits, shapes, isolation)
    sections = {section.__name__: section for section in (*quoted, *further)}
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "files", nargs="*", type=Path, help="further states, for the tables physical, meshes and limits"
    )
    parser.add_argument("--only", nargs="+", choices=sections, default=[section.__name__ for section in quoted])
    arguments = parser.parse_args()
    named = {name: states.case(name) for name in ("paper-35", "urban-35", "district-300")}
    named |= {"town": states.town(), "city": states.city()}
    own = {path.stem: read_document(path, NetworkState).to_dict() for path in arguments.files}
    for name in arguments.only:
        began = time.monotonic()
        sections[name](Setup(named, own, arguments.files))
        print(f"\n({name} took {time.monotonic() - began:.0f} s)", flush=True)


if __name__ == "__main__":
    main()
