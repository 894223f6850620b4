"""`ssp serve`: start the store, the API and the workers, keep them alive, and stop them in order."""

import contextlib
import json
import re
import resource
import signal
import socket
import sys
import time
from dataclasses import asdict, dataclass
from pathlib import Path

import httpx
import redis

from ssp_service.embedded.running import embedded_store
from ssp_service.live import Store
from ssp_service.runtime.logs import configure_logging
from ssp_service.runtime.processes import Child, stop
from ssp_service.settings import Limits, Planning, is_loopback
from ssp_solver import InputError

# -P keeps a stray module in the current folder from shadowing ours.
_PYTHON = (sys.executable, "-P", "-m")
_SSP = (*_PYTHON, "ssp_cli")
_SHORTEST_TOKEN = 16
_DEMOS = ("demo", "lorawan")


@dataclass(frozen=True)
class Setup:
    host: str
    port: int
    data_dir: Path
    redis_url: str | None
    workers: int
    token: str | None
    insecure: bool
    demo: bool
    log_level: str
    planning: Planning
    limits: Limits
    root_path: str = ""


def serve(setup: Setup) -> None:
    _check_access(setup)
    _check_root_path(setup.root_path)
    configure_logging(setup.log_level)
    _allow_many_sockets()
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda received, _: signals.append(received))
    with contextlib.ExitStack() as cleanup:
        url, stores = setup.redis_url or "", []
        if not url:
            url, store = cleanup.enter_context(embedded_store(setup.data_dir))
            stores.append(store)
        # An external store may start later. Its format is then checked when it is used.
        with contextlib.suppress(redis.RedisError):
            Store(url).connection.check_format()
        # We hold the socket, so that requests queue up while the API restarts.
        listener = cleanup.enter_context(_listen(setup.host, setup.port))
        address = _address(listener)
        children = [_api(setup, url, listener), *(_worker(setup, url) for _ in range(setup.workers))]
        cleanup.callback(stop, children)
        for child in children:
            child.start()
        announced, guests = False, list[Child]()
        cleanup.callback(stop, guests)
        while not signals:
            for child in (*stores, *children, *guests):
                child.keep_alive()
            if not announced and _answers(address):
                announced = True
                for network in _DEMOS if setup.demo else ():
                    guests.append(_demo(setup, address, network))
                    guests[-1].start()
                print(_banner(setup, address), flush=True)
            time.sleep(0.1)


def _check_access(setup: Setup) -> None:
    if setup.token and not (setup.token.isascii() and setup.token.isprintable() and " " not in setup.token):
        raise InputError.at("token", "--token must be printable ASCII without spaces. Try `openssl rand -hex 32`.")
    if not (setup.token or setup.insecure or is_loopback(setup.host)):
        message = f"--host {setup.host} lets other machines in. Set SSP_TOKEN, or pass --insecure if anyone may."
        raise InputError.at("host", message)
    if setup.token and len(setup.token) < _SHORTEST_TOKEN:
        print("Warning: the token is short enough to guess. Try `openssl rand -hex 32`.", file=sys.stderr)


def _check_root_path(path: str) -> None:
    if not re.fullmatch(r"(/(?!\.\.?(/|$))[A-Za-z0-9._~-]+)*", path):
        message = f"--root-path is {path!r}. Write a path such as /ssp, of letters, digits, '.', '_', '~' and '-'."
        raise InputError.at("root-path", message)


def _allow_many_sockets() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 65_536)), hard))


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=2048
        )
    except OSError as error:
        reason = str(error.strerror).partition(" (")[0]
        raise InputError.at(
            "port", f"Cannot listen on {host}:{port}: {reason}. Give another --host or --port."
        ) from None


def _address(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _answers(address: str) -> bool:
    try:
        return httpx.get(f"{address}/healthz", timeout=0.5, trust_env=False, verify=False).is_success
    except httpx.HTTPError:
        return False


def _api(setup: Setup, url: str, listener: socket.socket) -> Child:
    settings = {
        "url": url,
        "token": setup.token,
        "any_host": setup.insecure,
        "log_level": setup.log_level,
        "limits": asdict(setup.limits),
        "root_path": setup.root_path,
        "descriptor": listener.fileno(),
    }
    return Child("api", [*_PYTHON, "ssp_api"], {"SSP_API": json.dumps(settings)}, [listener.fileno()])


def _worker(setup: Setup, url: str) -> Child:
    planning = setup.planning
    flags = [f"--gap={planning.gap}", f"--time-limit={planning.time_limit_s}", f"--history={planning.history}"]
    return Child("worker", [*_SSP, "worker", *flags, f"--log-level={setup.log_level}"], {"SSP_REDIS_URL": url})


def _demo(setup: Setup, address: str, network: str) -> Child:
    command = [*_SSP, "simulate", f"--url={address}", f"--network={network}", "--duration=0", "--quiet"]
    return Child(network, command, {"SSP_TOKEN": setup.token or ""})


def _banner(setup: Setup, address: str) -> str:
    pages = f"<your proxy>{setup.root_path}" if setup.root_path else address
    lines = [
        f"SSP controller is ready at {address}",
        f"  console     {pages}/",
        f"  API         {pages}/docs",
        f"  metrics     {address}/metrics",
        *(f"  {name:<12}{address}/v1/networks/{name}/allocation?wait_s=10" for name in _DEMOS if setup.demo),
        *([] if setup.redis_url else [f"  data        {setup.data_dir.expanduser().resolve()}"]),
        "Press Ctrl-C to stop.",
    ]
    return "\n".join(lines)
