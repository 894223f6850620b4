"""`ssp serve`, `worker`, `backup` and `repair`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer


def _option(name: str, help_text: str, panel: str | None = None, **more: Any) -> Any:
    variable = f"SSP_{name.upper().replace('-', '_')}"
    return typer.Option(f"--{name}", envvar=variable, help=help_text, rich_help_panel=panel, **more)


def _limit(name: str, help_text: str, least: float = 1) -> Any:
    return _option(f"max-{name}", help_text, "Limits", min=least)


Gap = Annotated[float, _option("gap", "Target optimality gap for live networks.", "Planning", min=0, max=1)]
TimeLimit = Annotated[
    float, _option("time-limit", "Seconds for each solve of a live network.", "Planning", min=0.001, max=86400)
]
History = Annotated[int, _option("history", "Versions kept of each network's allocation.", "Planning", min=1)]
DataDir = Annotated[Path, _option("data-dir", "Where the embedded store keeps its data.")]
LogLevel = Annotated[Literal["debug", "info", "warning", "error"], _option("log-level", "Logs go to standard error.")]


def serve(
    host: Annotated[str, _option("host", "A non-loopback address needs --token or --insecure.")] = "127.0.0.1",
    port: Annotated[int, _option("port", "0 picks a free port.", min=0, max=65535)] = 8000,
    root_path: Annotated[str, _option("root-path", "The prefix that a proxy takes off, such as /ssp.")] = "",
    data_dir: DataDir = Path(".ssp"),
    redis_url: Annotated[str | None, _option("redis-url", "Use this Redis instead of the embedded store.")] = None,
    workers: Annotated[
        int, _option("workers", "Worker processes, each with five lanes (job queues).", min=0, max=256)
    ] = 1,
    token: Annotated[
        str | None, _option("token", "The operator's token. Other users can see flags: prefer the variable.")
    ] = None,
    insecure: Annotated[bool, _option("insecure", "Serve any address with no token.")] = False,
    demo: Annotated[bool, _option("demo", "Run two simulated networks, named demo and lorawan.")] = False,
    log_level: LogLevel = "info",
    gap: Gap = 0.001,
    time_limit: TimeLimit = 30,
    history: History = 50,
    max_body_mb: Annotated[float, _limit("body-mb", "Size of a request body.", 0.001)] = 32,
    max_nesting: Annotated[int, _limit("nesting", "Levels of JSON.", 8)] = 16,
    max_networks: Annotated[int, _limit("networks", "Networks in the store.")] = 1_000,
    max_devices: Annotated[int, _limit("devices", "Devices in a network.")] = 50_000,
    max_nodes: Annotated[int, _limit("nodes", "Nodes in a network.")] = 1_000,
    max_subchannels: Annotated[int, _limit("subchannels", "Sub-channels in a slot.")] = 10_000,
    max_slots: Annotated[int, _limit("slots", "Slots in a frame.")] = 50_000,
    max_waiting_solves: Annotated[int, _limit("waiting-solves", "What-if solves not yet done.")] = 16,
    max_solve_s: Annotated[float, _limit("solve-s", "A what-if solve's time limit.")] = 600,
    max_streams: Annotated[int, _limit("streams", "Event streams and waiting reads, in this process.")] = 2_000,
) -> None:
    """Run the API and its workers, with an embedded store unless a Redis is named."""
    from ssp_cli import supervisor
    from ssp_service.settings import Limits, Planning

    limits = Limits(
        body_mb=max_body_mb,
        nesting=max_nesting,
        networks=max_networks,
        devices=max_devices,
        nodes=max_nodes,
        subchannels=max_subchannels,
        slots=max_slots,
        waiting_solves=max_waiting_solves,
        solve_s=max_solve_s,
        streams=max_streams,
    )
    planning = Planning(gap, time_limit, history)
    prefix = root_path.rstrip("/")
    supervisor.serve(
        supervisor.Setup(
            host, port, data_dir, redis_url, workers, token, insecure, demo, log_level, planning, limits, prefix
        )
    )


def worker(
    redis_url: Annotated[str, _option("redis-url", "The store that the API uses.")],
    log_level: LogLevel = "info",
    gap: Gap = 0.001,
    time_limit: TimeLimit = 30,
    history: History = 50,
    heartbeat_file: Annotated[Path | None, _option("heartbeat-file", "Touched every 2 s, for health checks.")] = None,
) -> None:
    """Run one more worker."""
    from ssp_service.runtime.logs import configure_logging
    from ssp_service.settings import Planning
    from ssp_service.worker.main import work
    from ssp_simulator.forecast import forecast

    configure_logging(log_level)
    work(redis_url, Planning(gap, time_limit, history), heartbeat_file, forecast)


def backup(
    target: Annotated[Path, typer.Argument(metavar="FOLDER", help="A new folder. To restore, serve it as --data-dir.")],
    data_dir: DataDir = Path(".ssp"),
) -> None:
    """Copy the embedded store, running or not."""
    from ssp_service.embedded.backup import back_up

    back_up(data_dir, target)
    print(f"Copied. To restore: ssp serve --data-dir {target}")


def repair(data_dir: DataDir = Path(".ssp")) -> None:
    """Truncate a damaged embedded store to its last complete write, and keep a copy of the original."""
    from ssp_service.embedded.running import repair_store

    print(repair_store(data_dir))
