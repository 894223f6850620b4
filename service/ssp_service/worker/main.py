"""`ssp worker`: load the solvers once, fork a lane for each queue, and queue the tasks that are due.

No process here ever starts a thread. A fork copies locks but not the threads that hold them, and on macOS the system's
own libraries then crash.
"""

import contextlib
import gc
import os
import signal
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import redis

from ssp_service.live import Store
from ssp_service.live.tasks import Lane
from ssp_service.runtime.logs import log
from ssp_service.runtime.processes import STOP_SIGNALS, Child, stop
from ssp_service.settings import Planning
from ssp_service.worker.abilities import Forecaster
from ssp_service.worker.jobs import WorkerContext
from ssp_service.worker.lane import run_lane
from ssp_service.worker.sweeper import Sweeper, wait_for_store
from ssp_solver import NetworkState, solve
from ssp_solver.backends.libraries import load_all
from ssp_solver.schemes import checked

_STOP_TIMEOUT_S = 10.0
_HEARTBEAT_S = 2.0
_WARM_UP = {
    "nodes": [{"id": "b", "role": "base_station"}, {"id": "r", "role": "router"}],
    "devices": [{"id": "d", "gains_db": {"r": -90}}],
    "mesh": {"links": [{"from": "r", "to": "b", "gain_db": -100}]},
    "band": {"bandwidth": {"kind": "fixed", "hz": 1e4}},
}


def work(
    url: str, planning: Planning, heartbeat_file: Path | None = None, forecaster: Forecaster | None = None
) -> None:
    """Take jobs until SIGTERM or SIGINT, surviving outages of the store. A second signal aborts running solves.

    The caller passes the `forecaster` in, because it lives in the simulator, which the service may not import.
    """
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        store = Store(url)
        wait_for_store(store)
        WorkerContext.store, WorkerContext.planning = store, replace(planning, may_fork=True)
        WorkerContext.forecaster = forecaster
        # Load and warm up the solvers now, so that every fork inherits them.
        load_all()
        checked(state := NetworkState.parse(_WARM_UP), solve(state))
        gc.freeze()
        _supervise(store, heartbeat_file)


def _supervise(store: Store, heartbeat_file: Path | None) -> None:
    name, stopping = f"{os.uname().nodename}-{os.getpid()}", _catch_first_signal()
    lanes = [Child(f"{lane.name.lower()} lane", partial(run_lane, lane, os.getpid())) for lane in Lane]
    sweeper, noted = Sweeper(store, takes_reports=False), -_HEARTBEAT_S
    try:
        for lane in lanes:
            lane.start()
        log("worker ready")
        while not stopping:
            sweeper.sweep()
            with contextlib.suppress(redis.RedisError):
                if not sweeper.is_healthy:
                    store.connection.check_format()
                elif time.monotonic() - noted > _HEARTBEAT_S:
                    _heartbeat(store, name, heartbeat_file)
                    noted = time.monotonic()
            for lane in lanes:
                lane.keep_alive()
            time.sleep(sweeper.pause_s)
    finally:
        stop(lanes, _STOP_TIMEOUT_S)
        with contextlib.suppress(redis.RedisError):
            store.tasks.forget_worker(name)


def _catch_first_signal() -> list[int]:
    """Return a list to which the first stop signal is appended. A second one raises `KeyboardInterrupt`."""
    caught: list[int] = []

    def catch(number: int, _: object) -> None:
        if caught:
            raise KeyboardInterrupt
        caught.append(number)

    for number in STOP_SIGNALS:
        signal.signal(number, catch)
    return caught


def _heartbeat(store: Store, name: str, heartbeat_file: Path | None) -> None:
    store.tasks.note_worker(name)
    if heartbeat_file:
        with contextlib.suppress(OSError):
            heartbeat_file.touch()
