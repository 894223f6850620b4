"""The error of predicted gains on drive surveys: `python -m benchmarks.surveys [CSV ...]`.

A file has the columns tx_lat, tx_lon, rx_id, rx_lat, rx_lon and path_loss_db, and may have tx_height_m, rx_height_m
and freq_mhz (868 if absent). The model is learnt afresh for each fold. With no file, this times a generated survey.
"""

import csv
import resource
import sys
import time
from pathlib import Path

import numpy as np

from ssp_documents.state import Access
from ssp_propagation.kriging import learn, squares
from ssp_propagation.paths import Ends
from ssp_propagation.readings import Readings
from ssp_propagation.validation import cross_validate, error_and_share
from ssp_solver.radio.propagation import EARTH_RADIUS_M, path_loss_db
from tests.support.surveys import FREQUENCY_HZ, scattered, survey

FOLDS = 5
RELIABILITY = 0.9


def read(path):
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))

    def column(name, default=None):
        return np.array([float(row.get(name, default)) for row in rows])

    def ends(end, height_m):
        east = (column(f"{end}_lon") - column("tx_lon").mean()) * np.cos(np.radians(column("tx_lat").mean()))
        degrees = np.column_stack([east, column(f"{end}_lat") - column("tx_lat").mean()])
        return Ends(np.radians(degrees) * EARTH_RADIUS_M, column(f"{end}_height_m", height_m))

    _, first, node = np.unique([row["rx_id"] for row in rows], return_index=True, return_inverse=True)
    readings = Readings(ends("tx", 1.5), node, -column("path_loss_db"), np.zeros(len(rows)), ends("rx", 10)[first])
    return readings, column("freq_mhz", 868)[0] * 1e6


def held_out(readings, frequency_hz, group):
    fold = np.random.default_rng(0).permutation(group.max() + 1)[group] % FOLDS
    median_db, sigma_db = np.empty(len(readings)), np.empty(len(readings))
    for number in np.unique(fold):
        model, rows = learn(readings[np.flatnonzero(fold != number)], frequency_hz), np.flatnonzero(fold == number)
        asked = (readings.devices, rows, readings.node[rows], readings.diffraction_db[rows])
        median_db[rows], sigma_db[rows] = model.predict(*asked)
    return error_and_share(readings.gain_db, median_db, sigma_db, RELIABILITY)


def cell(error_db, reached):
    return "–" if error_db is None else f"{error_db:.2f} dB ({reached:.0%})"


def compare(path):
    readings, frequency_hz = read(path)
    distance_m = np.hypot(*(readings.devices.xy_m - readings.nodes.xy_m[readings.node]).T)
    fixed_db = -path_loss_db(distance_m, Access())
    own = cross_validate(readings, learn(readings, frequency_hz), RELIABILITY)
    return [
        path.stem,
        f"{len(readings):,}",
        cell(*error_and_share(readings.gain_db, fixed_db, np.zeros(len(readings)), RELIABILITY)),
        cell(*held_out(readings, frequency_hz, squares(readings.devices.xy_m))),
        cell(*held_out(readings, frequency_hz, readings.node)) if len(readings.nodes) > 2 else "–",
        f"{cell(own.error_db, own.reached)}; {cell(own.receiver_error_db, own.receiver_reached)}" if own else "–",
    ]


def time_generated():
    readings = survey(0, places=1000, receivers=200, heard_by=5, span_m=10_000)
    devices = scattered(np.random.default_rng(1), 10_000, 10_000, 1.5)
    node = np.linalg.norm(devices.xy_m[:, None] - readings.nodes.xy_m, axis=2).argsort(axis=1)[:, :40].ravel()
    clock = [time.process_time()]
    model = learn(readings, FREQUENCY_HZ)
    clock.append(time.process_time())
    cross_validate(readings, model, RELIABILITY)
    clock.append(time.process_time())
    model.predict(devices, np.arange(len(devices)).repeat(40), node, np.zeros(len(node)))
    learn_s, validate_s, predict_s = np.diff([*clock, time.process_time()])
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{len(readings):,} readings: {learn_s:.1f} s of processor time to learn, {validate_s:.1f} s to validate")
    print(f"{len(node):,} gains: {predict_s:.1f} s to predict; {peak_mb:.0f} MB in all")


if __name__ == "__main__":
    if not sys.argv[1:]:
        time_generated()
        sys.exit()
    print(f"Root-mean-square error, and the share of readings that reach the level planned for {RELIABILITY:.0%}.\n")
    print("| survey | readings | fixed law | squares held out | receivers held out | the model's own estimates |")
    print("|---" * 6 + "|")
    for name in sys.argv[1:]:
        print(f"| {' | '.join(compare(Path(name)))} |", flush=True)
