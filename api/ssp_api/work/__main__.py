"""A helper process: `python -m ssp_api.work NAME NICENESS`. It unpickles jobs from stdin, and answers on stdout."""

import contextlib
import os
import pickle
import signal
import sys
import traceback
from typing import BinaryIO

from ssp_service.runtime.processes import STOP_SIGNALS, die_with_parent


def _serve(jobs: BinaryIO, outcomes: BinaryIO) -> None:
    # These imports are slow, so they come after the priority has been lowered.
    from ssp_service.live import Store, StoreUnavailableError
    from ssp_solver import SspError

    store = Store(*pickle.load(jobs))
    while True:
        job, arguments = pickle.load(jobs)
        try:
            outcome = pickle.dumps(job(store, *arguments))
        except (SspError, StoreUnavailableError) as error:
            outcome = pickle.dumps(error)
        except Exception:
            outcome = pickle.dumps(RuntimeError(f"A helper's job failed.\n{traceback.format_exc()}"))
        outcomes.write(outcome)
        outcomes.flush()
        del arguments, outcome


os.nice(int(sys.argv[2]))
die_with_parent(signal.SIGKILL)
# Ignore signals to the process group: the API finishes its requests first, and then kills this process.
for number in STOP_SIGNALS:
    signal.signal(number, signal.SIG_IGN)
# Either error means that the API has exited.
with contextlib.suppress(EOFError, BrokenPipeError), os.fdopen(os.dup(1), "wb") as answers:
    os.dup2(2, 1)  # What a library prints must not be read as an outcome.
    _serve(sys.stdin.buffer, answers)
