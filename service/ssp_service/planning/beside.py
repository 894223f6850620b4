"""Working something out in a fork, beside the main solve."""

import contextlib
import multiprocessing
import signal
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection

from ssp_documents.allocation import Allocation
from ssp_service.runtime.processes import die_with_parent


@contextlib.contextmanager
def solving_beside(solve: Callable[[], Allocation]) -> Iterator[Callable[[], Allocation]]:
    """Yield a function that waits for the result. If the fork fails, that solves here, and so raises the real error."""
    forking = multiprocessing.get_context("fork")
    ours, theirs = forking.Pipe(duplex=False)
    child = forking.Process(target=_send, args=(solve, theirs))
    child.start()
    theirs.close()

    def result() -> Allocation:
        try:
            return Allocation.model_validate_json(ours.recv_bytes())
        except (EOFError, OSError):
            return solve()

    try:
        yield result
    finally:
        child.kill()
        child.join()
        ours.close()


def _send(solve: Callable[[], Allocation], parent: Connection) -> None:
    die_with_parent(signal.SIGKILL)
    with contextlib.suppress(Exception):
        parent.send_bytes(solve().to_json().encode())
