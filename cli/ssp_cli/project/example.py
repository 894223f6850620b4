"""A made-up water utility: its project file, its spreadsheets and its terrain."""

import math
import random
from pathlib import Path

from ssp_cli.files import write_text
from ssp_documents.errors import InputError

_TEMPLATE = """\
# Run it with `ssp plan project.toml`. Every name and price here is made up.
# `ssp example {name} --into FOLDER` writes this file with the files that it names.
name = "Reading the meters of Alder Valley"
currency = "EUR"

[files]                            # Named from this file's folder
nodes = "masts.csv"                # What stands already
candidates = "poles.csv"           # Where you could build
devices = "meters.csv"
terrain = "terrain.tif"
# survey = "drive.csv"             # Measured signals make the prediction far better

[devices]                          # For each meter whose row does not say
radio = "{radio}"
battery_full_wh = {battery_wh}
report_interval_s = 3600
payload_bytes = {payload_bytes}

[devices.by.Housing]               # By the value in the column Housing
Wall = {{}}
Basement = {{ extra_loss_db = 10 }}
Pit = {{ extra_loss_db = 20 }}

[candidates]                       # The column Cost has the price of a router at each
yearly_cost = 150

[candidates.by.Power]
Solar = {{}}
Mains = {{ base_station_cost = 18000, base_station_yearly_cost = 1500 }}

{access}

[mesh]
fade_margin_db = 3

[band]                             # The spectrum that the routers borrow
bandwidth = {{ kind = "fixed", hz = 6e6 }}

[prediction]
clutter_m = 3                      # Buildings and trees: 3 on open ground, 10 in a town or a city

[placement]
years = 15
discount = 0.04
visit_cost = 60                    # To change one battery
unserved_cost = 80                 # To read one meter by hand for a year
# budget = 50000

[forecast]
days = 30                          # A year takes twelve times as long
"""
_SLOTTED = """\
[access]
fade_margin_db = 3
slots = 16

[policy]
order_delivery = "on_wake"         # The meters sleep between readings
max_delay_s = 86400                # A reading may arrive a day late"""
_ACCESS = {
    "project": ("nrf9160", 24, 200, _SLOTTED),
    "project-lorawan": ("sx1262", 7, 20, '[access.lorawan]\nregion = "EU868"\ndelivery = 0.95'),
}
NAMES = tuple(_ACCESS)
_LAT, _LON, _M_PER_DEGREE = 50.2, 6.4, 111_200
_M_PER_DEGREE_EAST = _M_PER_DEGREE * math.cos(math.radians(_LAT))
_VILLAGES_M = ((0, 0), (2600, 900), (-2400, 1500), (4300, -1300), (-900, -2300), (-4200, -600))
_RADIUS_M, _PIXEL_M = 7500, 50


def project_text(name: str) -> str:
    radio, battery_wh, payload_bytes, access = _ACCESS[name]
    return _TEMPLATE.format(name=name, radio=radio, battery_wh=battery_wh, payload_bytes=payload_bytes, access=access)


def write_project(folder: Path, name: str, seed: int = 1, meters: int = 240, poles: int = 12) -> Path:
    """Return the project file's path. It overwrites nothing, but accepts the same project file if that is there."""
    rng = random.Random(seed)

    def place(village: int, spread_m: float) -> str:
        east_m, north_m = (at + spread_m * rng.triangular(-1, 1) for at in _VILLAGES_M[village % len(_VILLAGES_M)])
        return f"{_LAT + north_m / _M_PER_DEGREE:.5f},{_LON + east_m / _M_PER_DEGREE_EAST:.5f}"

    housings = rng.choices(("Wall", "Basement", "Pit"), (5, 2, 3), k=meters)
    tables = {
        "masts.csv": ["Name,Latitude,Longitude,Role,Antenna height (m)", f"Water tower,{_LAT},{_LON},base station,30"],
        "poles.csv": ["Name,Latitude,Longitude,Antenna height (m),Cost,Power"]
        + [
            f"P{k + 1},{place(k, 1000)},{rng.choice((10, 12, 15))},{100 * rng.randint(25, 45)},"
            + rng.choice(("Mains", "Mains", "Solar"))
            for k in range(poles)
        ],
        "meters.csv": ["ID,Latitude,Longitude,Housing"]
        + [f"M{u + 1:04},{place(u, 1100)},{housing}" for u, housing in enumerate(housings)],
    }
    texts = {file: "\n".join(rows) + "\n" for file, rows in tables.items()} | {"project.toml": project_text(name)}
    for file in (*texts, "terrain.tif"):
        path = folder / file
        if path.exists() and not (path.is_file() and path.read_bytes() == texts.get(file, "").encode()):
            raise InputError.at("", f"{path} exists already. Give --into a new folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError.at("", f"{folder} cannot be made: {error.strerror}. Give --into another folder.") from None
    for file, text in texts.items():
        write_text(folder / file, text)
    _write_terrain(folder / "terrain.tif")
    return folder / "project.toml"


def _write_terrain(path: Path) -> None:
    """A winding valley between low hills."""
    import numpy as np
    import rasterio

    steps_m = np.arange(-_RADIUS_M, _RADIUS_M, _PIXEL_M) + _PIXEL_M / 2
    east, north = np.meshgrid(steps_m, -steps_m)
    valley_m = 70 * (1 - np.exp(-(((north - 700 * np.sin(east / 1800)) / 3000) ** 2)))
    heights_m = 300 + valley_m + 18 * np.sin(east / 650 + 4) * np.cos(north / 900) + east / 400
    lon, lat = _PIXEL_M / _M_PER_DEGREE_EAST, _PIXEL_M / _M_PER_DEGREE
    half, side = _RADIUS_M / _PIXEL_M, len(steps_m)
    corner = rasterio.Affine(lon, 0, _LON - half * lon, 0, -lat, _LAT + half * lat)
    with rasterio.open(path, "w", "GTiff", side, side, 1, "EPSG:4326", corner, "float32") as raster:
        raster.write(heights_m.astype("float32"), 1)
