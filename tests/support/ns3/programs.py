"""Compiles and runs the C++ programs beside this file. Without ns-3 or a compiler, the test that asks fails."""

import atexit
import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

# Named by hand, since Debian's pkg-config files for ns-3 are malformed.
_LIBRARIES = {
    "replay": ["wifi", "spectrum", "propagation", "mobility", "network", "core"],
    "lte_blocks": ["lte", "spectrum", "core"],
}


@functools.cache
def _compiled(name):
    folder = Path(tempfile.mkdtemp(prefix="ssp-ns3-"))
    atexit.register(shutil.rmtree, folder)
    source, libraries = Path(__file__).with_name(f"{name}.cc"), [f"-lns3-{library}" for library in _LIBRARIES[name]]
    command = ["g++", "-std=c++17", "-O1", source, "-o", folder / name, *libraries]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, f"{source.name} needs libns3-dev and libgsl-dev to compile:\n{result.stderr}"
    return folder / name


def run(name, rows):
    """Feeds a program a line for each row, and returns its lines as lists of numbers."""
    text = "".join(" ".join(map(str, row)) + "\n" for row in rows)
    result = subprocess.run([_compiled(name)], input=text, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, f"{name} ended with {result.returncode}:\n{result.stderr}"
    return [[float(word) for word in line.split()] for line in result.stdout.splitlines()]
