"""The operator's command that programs the radios."""

import contextlib
import os
import signal
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass

from ssp_client.agent.rules import NotAppliedError

LIMIT_S = 10.0
_POLL_S = 0.02


@dataclass(frozen=True)
class Hook:
    command: str | None
    limit_s: float = LIMIT_S

    def run(self, text: str, must_give_way: Callable[[], bool]) -> None:
        """Run it in a shell, with the text as its input. It is killed with its children if it may not finish."""
        if not self.command:
            return
        # Unlike a pipe or a disk, a file in memory cannot block the agent.
        with os.fdopen(os.memfd_create("orders"), "w+", encoding="utf-8") as given:
            print(text, file=given)
            given.seek(0)
            process = subprocess.Popen(self.command, shell=True, stdin=given, start_new_session=True)
        deadline = time.monotonic() + self.limit_s
        while (status := process.poll()) is None:
            if (is_late := time.monotonic() > deadline) or must_give_way():
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.wait()
                reason = (
                    f"after {self.limit_s:g} s. Speed it up, or raise --hook-limit-s"
                    if is_late
                    else "to leave the band"
                )
                raise NotAppliedError(f"The hook was killed {reason}.")
            time.sleep(_POLL_S)
        if status:
            raise NotAppliedError(f"The hook ended with status {status}.")
