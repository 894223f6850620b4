"""`ssp predict` on 10,000 devices and 200 sites, with terrain and 5,000 readings: `python -m benchmarks.prediction`."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from pyproj import Proj

from tests.support.ground import LAT, LON, write_geotiff
from tests.support.surveys import survey

SPAN_M = 10_000


def placed(prefix, xy_m):
    lon, lat = Proj(proj="aeqd", lat_0=LAT, lon_0=LON, ellps="WGS84")(*(xy_m - SPAN_M / 2).T, inverse=True)
    return [{"id": f"{prefix}{i}", "position": {"lat": lat[i], "lon": lon[i]}} for i in range(len(xy_m))]


def write_inputs(folder):
    rng, readings = np.random.default_rng(1), survey(1, places=1250, receivers=20, heard_by=4, span_m=SPAN_M)
    built = [node | {"role": "base_station"} for node in placed("n", readings.nodes.xy_m)]
    sites = [node | {"role": "candidate"} for node in placed("c", rng.uniform(0, SPAN_M, (180, 2)))]
    drive = [
        place | {"gains_db": {f"n{k}": gain_db}}
        for place, k, gain_db in zip(placed("p", readings.devices.xy_m), readings.node, readings.gain_db, strict=True)
    ]
    devices = placed("d", rng.uniform(0, SPAN_M, (10_000, 2)))
    (folder / "state.json").write_text(json.dumps({"nodes": built + sites, "devices": devices}))
    (folder / "survey.json").write_text(json.dumps({"nodes": built, "devices": drive}))
    write_geotiff(folder / "hills.tif", lambda x, y: 300 + 60 * np.sin(x / 700) * np.cos(y / 900), radius_m=6000)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        write_inputs(Path(folder))
        command, began = "predict state.json --survey survey.json --terrain hills.tif -o out.json", time.monotonic()
        subprocess.run([sys.executable, "-m", "ssp_cli", *command.split()], cwd=folder, check=True)
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        elapsed_s, peak_mb = time.monotonic() - began, used.ru_maxrss / 1024
        print(f"{elapsed_s:.0f} s ({used.ru_utime:.0f} s of processor time), {peak_mb:.0f} MB")
