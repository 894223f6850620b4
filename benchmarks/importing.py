"""The time and memory of an import in each format, at two sizes: `python -m benchmarks.importing [ROWS]`.

Each import runs in a process of its own. Its time is CPU time, and leaves out the start of Python and of the libraries.
"""

import contextlib
import gzip
import io
import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from ssp_cli.main import main as ssp
from tests.support.formats import WRITERS, sites

NODES = "id,lat,lon,role\ngw1,52.0,5.0,base_station\n"
DEVICES = ["state", "--nodes", "nodes.csv", "--devices"]
SURVEY = ["state", "--nodes", "nodes.csv", "--tx-power-dbm", "14", "--gains"]
SWEEPS = ["spectrum", "--from", "470M", "--to", "471M", "--channel", "100k", "--threshold-db", "-40"]


def survey(rows):
    return ("device,gateway,rssi\n" + "".join(f"m{i % 500},gw1,{-80 - i % 37}\n" for i in range(rows))).encode()


def log(rows):
    events = (
        {
            "deviceInfo": {"devEui": f"{i % 500:016x}"},
            "fCnt": i,
            "rxInfo": [{"gatewayId": "gw1", "rssi": -80 - i % 37, "snr": 5}],
        }
        for i in range(rows)
    )
    return gzip.compress("\n".join(map(json.dumps, events)).encode())


def sweeps(rows):
    row = "2024-01-01, 10:00:00, 470000000, 471000000, 50000, 1, {}\n"
    lines = (row.format(", ".join(str(-60 - i * step % 7) for step in range(20))) for i in range(rows))
    return gzip.compress("".join(lines).encode())


CASES = {name: (DEVICES, lambda rows, write=write: write(sites(rows))) for name, write in WRITERS.items()} | {
    "Survey, CSV": (SURVEY, survey),
    "Uplink log, gzipped": (SURVEY, log),
    "Sweeps, gzipped": (SWEEPS, sweeps),
}


def measure(name):
    """Import a tiny file to load the libraries, and then the real one. Prints the latter's cost."""
    for file in ("tiny", "real"):
        sys.argv, start_s = ["ssp", "import", *CASES[name][0], file, "-o", "out.json"], time.process_time()
        with contextlib.redirect_stderr(io.StringIO()) as said:
            try:
                ssp()
            except SystemExit as end:
                if end.code:
                    raise RuntimeError(said.getvalue()) from None
    # Unlike getrusage, this does not count the parent's memory.
    peak_kb = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    print(time.process_time() - start_s, int(peak_kb) / 1024)


def cost(name, rows):
    with tempfile.TemporaryDirectory() as folder:
        write = CASES[name][1]
        for file, content in {"nodes.csv": NODES.encode(), "tiny": write(20), "real": write(rows)}.items():
            Path(folder, file).write_bytes(content)
        code = f"import os, benchmarks.importing as b; os.chdir({folder!r}); b.measure({name!r})"
        return [*map(float, subprocess.check_output([sys.executable, "-c", code]).split())]


def main(rows):
    print(f"| Format | {rows:,} rows | {10 * rows:,} rows | Ratio | Peak memory |\n|---|---|---|---|---|")
    for name in CASES:
        (small_s, small_mb), (large_s, large_mb) = cost(name, rows), cost(name, 10 * rows)
        memory = f"{small_mb:.0f} and {large_mb:.0f} MB"
        print(f"| {name} | {small_s:.2f} s | {large_s:.2f} s | {large_s / small_s:.1f} | {memory} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 3000)
