"""A helper process: `python -m ssp_api.work NAME NICENESS`. Jobs come on standard input, and outcomes go back."""

import contextlib
import os
import pickle
import signal
import sys
import traceback
from typing import BinaryIO

from ssp_service.runtime.processes import STOP_SIGNALS, die_with_parent


def _serve(jobs: BinaryIO, outcomes: BinaryIO) -> None:
    # Loading these is itself heavy work, so it comes after the priority has been lowered.
    from redis import RedisError

    from ssp_service.store import Store
    from ssp_solver import SspError

    store = Store(*pickle.load(jobs))
    while True:
        job, arguments = pickle.load(jobs)
        try:
            outcome = pickle.dumps(job(store, *arguments))
        except (SspError, RedisError) as error:
            outcome = pickle.dumps(error)
        except Exception:
            outcome = pickle.dumps(RuntimeError(f"A helper's job failed.\n{traceback.format_exc()}"))
        outcomes.write(outcome)
        outcomes.flush()
        del arguments, outcome


os.nice(int(sys.argv[2]))
die_with_parent(signal.SIGKILL)
# A signal to the whole group must leave the API the time to finish its requests. It then ends this process.
for number in STOP_SIGNALS:
    signal.signal(number, signal.SIG_IGN)
# Either error means that the API has gone.
with contextlib.suppress(EOFError, BrokenPipeError), os.fdopen(os.dup(1), "wb") as answers:
    os.dup2(2, 1)  # What a library prints must not be read as an outcome.
    _serve(sys.stdin.buffer, answers)
