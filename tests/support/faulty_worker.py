"""`ssp`, with a solver that misbehaves when a state has a device of a certain name.

The first argument is a folder. A `slow` solve creates `started` there, and then waits for `go`. So does a
what-if. Each fork adds a line to `threads`, with the number of them in the process that forks, native ones included.
"""

import os
import signal
import sys
import time
from pathlib import Path

import psutil

from ssp_cli.main import main
from ssp_service.planning import allocations as planning
from ssp_service.runtime import processes
from ssp_service.what_ifs import kinds
from ssp_service.worker import jobs, lane

folder = Path(sys.argv.pop(1))


def with_faults(solve):
    return lambda state, *arguments, **options: misbehave(state, solve(state, *arguments, **options))


def misbehave(state, answer):
    names = {device.id for device in state.devices}
    if "slow" in names and not (folder / "go").exists():
        (folder / "started").write_text(str(os.getpid()))
        while not (folder / "go").exists():
            time.sleep(0.02)
    while "laborious" in names and time.process_time() <= jobs.QUICK_S:
        pass
    if "raises" in names:
        raise ZeroDivisionError("on purpose")
    if "segfaults" in names:
        os.kill(os.getpid(), signal.SIGKILL)
    if "hangs" in names:
        time.sleep(3600)
    if "lies" in names:
        return planning.checked(state, answer.new.model_copy(update={"slots": 99}))
    return answer


def count_threads():
    with (folder / "threads").open("a") as counts:
        print(psutil.Process().num_threads(), file=counts)


planning._next_allocation = with_faults(planning._next_allocation)
kinds.solve = with_faults(kinds.solve)
lane.GRACE_S = float(os.environ.get("TEST_GRACE_S", lane.GRACE_S))
if os.environ.get("TEST_NO_DEATH_SIGNAL"):
    processes.die_with_parent = lane.die_with_parent = lambda how: None
os.register_at_fork(before=count_threads)
main()
