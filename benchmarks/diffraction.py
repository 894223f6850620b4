"""Check the diffraction loss against ITU-R P.1812's validation profiles, and time it over terrain.

`python -m benchmarks.diffraction [FOLDER]`. The folder holds the profiles, in ITU-R Study Group 3's CSV layout, and
median_diffraction.csv, with the columns profile, freq_mhz, htg_m, hrg_m, pol, ae_km, omega and Ld50_ref.
"""

import argparse
import csv
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

from ssp_propagation.diffraction import Profiles, delta_bullington_db
from ssp_propagation.ground import Flat
from ssp_propagation.paths import Ends
from ssp_propagation.plane import Plane
from ssp_propagation.terrain import Terrain
from tests.support.ground import position, write_geotiff


def difference_db(folder: Path, case: dict[str, str]) -> float:
    text = (folder / case["profile"]).read_text(encoding="latin-1")
    lines = text.partition("{Begin of Profile}")[2].partition("{End of Profile}")[0].splitlines()[2:]
    km, ground_m, clutter_m = np.loadtxt(lines, delimiter=",", usecols=(0, 1, 3), dtype=np.float32).T[:, :, None]
    loss_db = delta_bullington_db(
        Profiles(1000 * km[-1].astype(float), km / km[-1], ground_m, clutter_m[1:-1], float(case["omega"])),
        np.array([float(case["htg_m"])]),
        np.array([float(case["hrg_m"])]),
        1e6 * float(case["freq_mhz"]),
        is_vertical=case["pol"] == "2",
        earth_radius_m=1000 * float(case["ae_km"]),
    )
    return abs(loss_db[0] - float(case["Ld50_ref"]))


def check(folder: Path) -> None:
    cases = csv.DictReader((folder / "median_diffraction.csv").read_text().splitlines())
    differences = [(difference_db(folder, case), case["profile"]) for case in cases]
    worst_db, profile = max(differences)
    print(f"{len(differences)} cases: the worst difference is {worst_db:.4f} dB, in {profile}")


def speed(paths: int = 500_000) -> None:
    """Paths between random places in a square whose diagonal is 10 km, over hills mapped every 30 m."""
    random = np.random.default_rng(1)
    a, b = (Ends(random.uniform(-3535, 3535, (paths, 2)), np.full(paths, height_m)) for height_m in (1.5, 10.0))
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "hills.tif")
        write_geotiff(file, lambda east, north: 300 + 60 * np.sin(east / 400) * np.cos(north / 700), radius_m=4000)
        terrain = Terrain.read([file], Plane.around([position(0, 0)]), a.xy_m)
    for name, ground in (("terrain", terrain), ("flat ground", Flat())):
        start_s = time.process_time()
        ground.diffraction_db(a, b, 868e6, 10)
        print(f"{paths:,} paths over {name}: {time.process_time() - start_s:.1f} s of processor time")
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.diffraction", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="the validation profiles")
    if folder := parser.parse_args().folder:
        check(folder)
    speed()
