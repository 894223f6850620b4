"""The error of a prediction that has no survey: `python -m benchmarks.unsurveyed CSV CLUTTER_M [TERRAIN ...]`.

The CSV is a drive survey, as for `benchmarks.surveys`. It is only used to score the prediction.
"""

import csv
import sys
from pathlib import Path

import numpy as np

from ssp_propagation import predict
from ssp_propagation.validation import error_and_share
from ssp_solver import NetworkState


def end(row, name, height_m):
    position = {"lat": float(row[f"{name}_lat"]), "lon": float(row[f"{name}_lon"])}
    return {"position": position, "height_m": float(row.get(f"{name}_height_m", height_m))}


if __name__ == "__main__":
    with Path(sys.argv[1]).open(newline="") as file:
        rows = list(csv.DictReader(file))
    state = {
        "nodes": [
            *{row["rx_id"]: {"id": row["rx_id"], "role": "base_station", **end(row, "rx", 10)} for row in rows}.values()
        ],
        "devices": [{"id": i, **end(row, "tx", 1.5)} for i, row in enumerate(rows)],
        "access": {"frequency_hz": float(rows[0].get("freq_mhz", 868)) * 1e6},
    }
    devices = predict(NetworkState.parse(state), terrain=sys.argv[3:], clutter_m=float(sys.argv[2])).state.devices
    gains = [device.predicted_gains[row["rx_id"]] for device, row in zip(devices, rows, strict=True)]
    median_db, sigma_db = np.array([(gain.gain_db, gain.sigma_db) for gain in gains]).T
    gain_db = -np.array([float(row["path_loss_db"]) for row in rows])
    error_db, reached = error_and_share(gain_db, median_db, sigma_db, 0.9)
    print(f"{error_db:.1f} dB, too hopeful by {np.mean(median_db - gain_db):.1f} dB; {reached:.0%} reach the 90% level")
