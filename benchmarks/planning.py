"""`ssp plan` on 1,500 meters, 60 candidates and terrain: `python -m benchmarks.planning [FOLDER]`.

A folder keeps the projects and their reports.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from ssp_cli.project.example import NAMES, write_project


def processor_s():
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def timed(project):
    began, used_s = time.monotonic(), processor_s()
    subprocess.run([sys.executable, "-m", "ssp_cli", "plan", project], check=True, stdout=sys.stderr)
    return f"{time.monotonic() - began:.0f} s ({processor_s() - used_s:.0f} s of processor time)"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for name in NAMES:
            project = write_project(Path(sys.argv[1] if sys.argv[1:] else scratch, name), name, meters=1500, poles=60)
            print(f"{name}: {timed(project)}; unchanged, {timed(project)}", flush=True)
