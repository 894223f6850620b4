"""Time whole commands, as processes, against their promise: 1.2 times the time limit and a second.

`python -m benchmarks.limits [STATE.json ...]` prints the table, with a row for each further state at 2 s.
"""

import json
import math
import random
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks import states
from ssp_cli.examples import State

COLUMNS = ("state", "command", "limit", "allowed", "time", "floor", "proven gap")
_OWN_LIMIT_S = 2
_FLOOR = """
import sys, time
from ssp_solver import Allocation, NetworkState
NetworkState.parse(open(sys.argv[1], "rb").read())
began = time.perf_counter()
allocation = Allocation.parse(open(sys.argv[2], "rb").read())
print(time.perf_counter() - began)
open(sys.argv[2], "w").write(allocation.to_json())
"""


class Trial(NamedTuple):
    name: str
    state: Callable[[], State]
    limit_s: float
    command: str = "solve"


def scattered(devices: int, nodes: int, side_m: float, role: str = "router") -> State:
    """LTE-M meters and nodes at random in a square, with one base station and a frame of any length."""
    rng = random.Random(1)

    def spot() -> dict[str, float]:
        return {"x_m": rng.uniform(0, side_m), "y_m": rng.uniform(0, side_m)}

    meter = {"traffic_bps": 4, "battery_j": 18_000, "report_interval_s": 900}
    return {
        "nodes": [{"id": f"n{k}", "role": role if k else "base_station", "position": spot()} for k in range(nodes)],
        "devices": [{"id": f"d{u}", "position": spot()} | meter for u in range(devices)],
        "access": {"radio": "lte-m", "slots": "auto"},
        "policy": {"objective": "battery"},
        "band": {"bandwidth": {"kind": "fixed", "hz": 6e6}},
        "mesh": {"modes": "802.11af"},
    }


def many_channels(distinct: bool = False) -> State:
    """1,000 nodes with 256 channels and 64 modes. `distinct` channels have 30 widths, and each its own power limits."""
    rng, state = random.Random(2), scattered(2000, 1000, 30_000)
    channels: list[State] = [{"id": c, "low_hz": 470e6 + 1e6 * c, "high_hz": 471e6 + 1e6 * c} for c in range(256)]
    for c, channel in enumerate(channels if distinct else ()):
        channel["high_hz"] -= 10e3 * (c % 30)
        channel["max_power_dbm"] = {node["id"]: rng.randint(20, 30) for node in state["nodes"] if rng.random() < 0.8}
    snrs_db = [-5 + 0.6 * m for m in range(64)]
    modes = [
        {"name": m, "snr_db": db, "bps_per_hz": 0.6 * math.log2(1 + 10 ** (db / 10))} for m, db in enumerate(snrs_db)
    ]
    return state | {"band": {"channels": channels}, "mesh": {"modes": modes}}


def many_modes(devices: int = 500, modes: int = 2000) -> State:
    """A radio with 2,000 power levels and no mode that another beats, in slots of 10,000 sub-channels."""
    steps = [(1 + m % 100, m // 100) for m in range(modes)]
    radio = {
        "powers_dbm": [-40 + 0.03 * level for level in range(2000)],
        "modes": [
            {"name": f"{n}-{m}", "subchannels": n, "rate_bps": 1e4 * n * (m + 1), "snr_db": m - 5} for n, m in steps
        ],
    }
    access = {"radio": "big", "slots": "auto", "max_slots": 1_000_000, "subchannels": 10_000}
    return scattered(devices, 10, 5000) | {"radios": {"big": radio}, "access": access}


def wide_slots() -> State:
    """Ideal radios that share one slot of 100,000 sub-channels."""
    return states.town() | {
        "access": {"subchannels": 100_000, "subchannel_hz": 5e3, "slots": 1, "noise_w_per_hz": 1e-15}
    }


def many_candidates() -> State:
    return scattered(2000, 5001, 20_000, "candidate")


TRIALS = (
    Trial("city", states.city, 2),
    Trial("largest", states.largest, 10),
    Trial("10,000 surveyed meters", lambda: states.surveyed_meters(10_000, 14, 3), 2),
    Trial("clustered town 1", states.clustered, 2),
    Trial("clustered town 1, 802.11af and LTE-M", lambda: states.with_meters(states.clustered()), 2),
    Trial("town, 802.11af", lambda: states.with_modes()["town, 802.11af"], 2),
    Trial("town, 802.11af in 1,000 slots", lambda: states.with_modes()["town, 802.11af in 1,000 slots"], 2),
    Trial("twice as many devices as fit", lambda: states.hard_shapes()["twice as many devices as fit"], 1),
    Trial("100,000 sub-channels", wide_slots, 2),
    Trial("256 equal channels", many_channels, 5),
    Trial("256 distinct channels", lambda: many_channels(distinct=True), 5),
    Trial("2,000 modes", many_modes, 1),
    Trial("200 modes for 10,000 devices", lambda: many_modes(10_000, 200), 3),
    Trial("5,000 candidates", many_candidates, 5, "place --budget 50"),
    Trial("5,000 candidates", many_candidates, 10, "place --budget 50 -o report.html"),
    Trial("5,000 candidates", many_candidates, 5, "place --budget 50 --survive-failure"),
    Trial("5,000 candidates", many_candidates, 5, "place --serve-all"),
    Trial("city", states.city, 5, "assess -o report.html"),
    Trial("256 distinct channels", lambda: many_channels(distinct=True), 5, "assess"),
)


def rows(files: Sequence[Path] = ()) -> Iterator[list[str]]:
    """Yield a row of `COLUMNS` for each trial, and for each of these states of the user's."""
    for trial in TRIALS:
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder) / "state.json").write_text(json.dumps(trial.state()))
            yield _row(trial.name, path, trial.limit_s, trial.command)
    for path in files:
        yield _row(path.stem, path.resolve(), _OWN_LIMIT_S, "solve")


def _row(name: str, state: Path, limit_s: float, command: str) -> list[str]:
    """The floor is a process that only reads the state and writes the allocation."""
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--time-limit", str(limit_s), *(["-o", "plan.json"] if command == "solve" else [])]
        seconds, output = _timed(["-m", "ssp_cli", *command.split(), str(state), *flags], folder)
        floor = "–"
        if command == "solve":
            floor_s, reading_the_plan_s = _timed(["-c", _FLOOR, str(state), "plan.json"], folder)
            floor = f"{floor_s - float(reading_the_plan_s):.1f} s"
    allowed_s, gap = 1.2 * limit_s + 1, re.search(r"^Proof +gap ([\d.]+)%", output, re.MULTILINE)
    took = f"{seconds:.1f} s" + ", **over**" * (seconds > allowed_s)
    return [
        name,
        f"`{command}`",
        f"{limit_s:g} s",
        f"{allowed_s:g} s",
        took,
        floor,
        f"{float(gap[1]):.2f}%" if gap else "–",
    ]


def _timed(arguments: list[str], folder: str) -> tuple[float, str]:
    began = time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise AssertionError(done.stderr)
    return time.perf_counter() - began, done.stdout


if __name__ == "__main__":
    print("|", " | ".join(COLUMNS), "|")
    print("|---" * len(COLUMNS) + "|")
    for row in rows([*map(Path, sys.argv[1:])]):
        print("|", " | ".join(row), "|", flush=True)
