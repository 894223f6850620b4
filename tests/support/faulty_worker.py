"""`ssp`, with a solver that misbehaves when a state has a device of a certain name.

The first argument is a folder. A `slow` solve creates `started` there, and then waits for `go`.
"""

import os
import signal
import sys
import time
from pathlib import Path

from ssp_cli.main import main
from ssp_service import planning, worker

folder = Path(sys.argv.pop(1))
solve_properly = planning._next_allocation


def misbehave(state, *arguments):
    names = {device.id for device in state.devices}
    allocation = solve_properly(state, *arguments)
    if "slow" in names and not (folder / "go").exists():
        (folder / "started").write_text(str(os.getpid()))
        while not (folder / "go").exists():
            time.sleep(0.02)
    if "raises" in names:
        raise ZeroDivisionError("on purpose")
    if "segfaults" in names:
        os.kill(os.getpid(), signal.SIGKILL)
    if "hangs" in names:
        time.sleep(3600)
    if "lies" in names:
        return planning.checked(state, allocation.model_copy(update={"slots": 99}))
    return allocation


planning._next_allocation = misbehave
worker.GRACE_S = float(os.environ.get("TEST_GRACE_S", worker.GRACE_S))
main()
