"""A controller to measure, a client for it, and the load to put beside it."""

import contextlib
import http.client
import itertools
import json
import multiprocessing
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import Connection
from typing import Any

import psutil

from benchmarks.states import case

_BUSY = (429, 503)
_NO_ANSWER = 0


class Client:
    """Plain and cheap, as it shares the processors with what it measures."""

    def __init__(self, port: int) -> None:
        self.port, self._http = port, http.client.HTTPConnection("127.0.0.1", port)
        self._used = 0.0

    def request(self, path: str, body: object = None) -> tuple[int, bytes]:
        content = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        # The server closes a connection that is idle for long.
        if time.monotonic() - self._used > 2:
            self._http.close()
        self._http.request("POST" if content else "GET", f"/v1/{path}", content, {"Content-Type": "application/json"})
        answer = self._http.getresponse()
        data, self._used = answer.read(), time.monotonic()
        return answer.status, data

    def send(self, path: str, body: object = None, under: str = "networks/") -> bytes:
        status, data = self.request(under + path, body)
        if status != (202 if body else 200):
            raise AssertionError(data)
        return data

    def get(self, path: str, under: str = "networks/") -> Any:
        return json.loads(self.send(path, under=under))

    def plan(self, network: str, route: str, body: object) -> None:
        """Send a state or a report, and wait for the allocation that answers it."""
        self.wait(network, json.loads(self.send(f"{network}/{route}", body))["revision"])

    def wait(self, network: str, revision: int) -> None:
        self.send(f"{network}/allocation?min_revision={revision}&wait_s=200")


@contextlib.contextmanager
def serving(*flags: str) -> Iterator[Client]:
    """`ssp serve`, with a planned network of 35 devices named `small`."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "ssp_cli", "serve", "--port=0", f"--data-dir={folder}", "--log-level=warning"]
        with subprocess.Popen([*command, *flags], stdout=subprocess.PIPE, text=True) as server:
            try:
                client = Client(int(next(iter(server.stdout or ())).rpartition(":")[2]))
                client.plan("small", "state", case("paper-35"))
                time.sleep(3)
                yield client
            finally:
                server.terminate()


@contextlib.contextmanager
def repeating(job: Callable[[], object], pause_s: float) -> Iterator[None]:
    """Do `job` again and again in a thread, for as long as the block lasts."""
    over = threading.Event()

    def repeat() -> None:
        while not over.wait(pause_s):
            job()

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(repeat)
        try:
            yield
        finally:
            over.set()
        running.result()


@contextlib.contextmanager
def api_memory() -> Iterator[list[float]]:
    """Samples, in MB, of the resident memory of the API and all its children. Pages that they share count for each."""
    api = next(child for child in psutil.Process().children(recursive=True) if "ssp_api" in child.cmdline())
    samples_mb: list[float] = []

    def sample() -> None:
        total = api.memory_info().rss
        for child in api.children(recursive=True):
            with contextlib.suppress(psutil.NoSuchProcess):
                total += child.memory_info().rss
        samples_mb.append(total / 1e6)

    sample()
    with repeating(sample, 0.05):
        yield samples_mb


@contextlib.contextmanager
def reading(port: int, paths: Sequence[str], readers: int) -> Iterator[Counter[int]]:
    """Clients that read without pause. After the block, the counter has their answers by status.

    They have a process of their own, so that they do not hold the interpreter's lock against the clock.
    """
    context, statuses = multiprocessing.get_context("spawn"), Counter[int]()
    ours, theirs = context.Pipe()
    process = context.Process(target=_read_until_told, args=(port, paths, readers, theirs), daemon=True)
    process.start()
    theirs.close()
    try:
        ours.recv()
        yield statuses
        ours.send("stop")
        statuses.update(ours.recv())
    finally:
        process.kill()
        process.join()
    if unexpected := statuses.keys() - {200, *_BUSY}:
        raise AssertionError(
            f"Reads were answered with {sorted(unexpected)}, where {_NO_ANSWER} is a broken connection."
        )


def _read_until_told(port: int, paths: Sequence[str], readers: int, parent: Connection) -> None:
    turns, statuses = itertools.cycle(paths), list[int]()

    def keep_reading() -> None:
        client = Client(port)
        try:
            while True:
                statuses.append(status := client.request(f"networks/{next(turns)}")[0])
                if status in _BUSY:
                    time.sleep(1)
        except (OSError, http.client.HTTPException):
            statuses.append(_NO_ANSWER)

    for _ in range(readers):
        threading.Thread(target=keep_reading, daemon=True).start()
    parent.send("started")
    parent.recv()
    parent.send(list(statuses))
