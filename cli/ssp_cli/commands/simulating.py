"""`ssp simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from ssp_cli.commands.options import LOCAL_URL, AsJson, Token, Url

_STATE_HELP = "The state to simulate. By default the network's stored state, or else the campus example."
_NETWORK_HELP = "The network's name. An existing network is copied for the run, unless the simulator made it."
_SPEED_HELP = "Simulated seconds for each real second. By default 1, or enough that sleeping devices wake often."


def simulate(
    context: typer.Context,
    state_file: Annotated[Path | None, typer.Argument(metavar="[STATE]", help=_STATE_HELP)] = None,
    url: Url = LOCAL_URL,
    network: Annotated[str, typer.Option(help=_NETWORK_HELP)] = "simulated",
    in_place: Annotated[
        bool, typer.Option("--in-place", help="Make no copy: STATE and made-up reports stay in the network.")
    ] = False,
    token: Token = None,
    duration: Annotated[float, typer.Option(min=0, max=1e9, help="Real seconds; 0 runs until Ctrl-C.")] = 60,
    interval: Annotated[
        float, typer.Option(min=0.01, max=3600, help="Real seconds from one round of reports to the next.")
    ] = 1,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same world.")] = 1,
    shadowing_db: Annotated[float, typer.Option(min=0, max=50, help="Standard deviation of devices' slow fading.")] = 2,
    mesh_shadowing_db: Annotated[
        float | None, typer.Option(min=0, max=50, help="The same for mesh links; by default, half of --shadowing-db.")
    ] = None,
    step_m: Annotated[float, typer.Option(min=0, max=1000, help="How far a device walks in a round.")] = 1.5,
    primary_every: Annotated[int, typer.Option(min=0, help="Rounds between reclaims, on average; 0 for never.")] = 30,
    primary_reach_m: Annotated[
        float, typer.Option(min=0, max=1e7, help="With channels: how far from a primary user nodes notice it.")
    ] = 1500,
    failure_every: Annotated[int, typer.Option(min=0, help="Rounds between router failures; 0 for never.")] = 45,
    clock_error_ms: Annotated[
        float, typer.Option(min=0, max=60_000, help="Standard deviation of the nodes' clock errors.")
    ] = 1,
    as_json: AsJson = False,
    quiet: Annotated[bool, typer.Option("--quiet", help="Print nothing.")] = False,
    speed: Annotated[float | None, typer.Option(min=1, max=1e6, help=_SPEED_HELP)] = None,
    adr_margin_db: Annotated[
        float,
        typer.Option(min=0, max=50, help="With LoRaWAN: the margin of ChirpStack's rule, which runs beside ours."),
    ] = 10,
) -> None:
    """Run a simulated router for each node against a controller, and score what really happens."""
    import contextlib
    import json
    import signal
    import sys
    from collections.abc import Callable

    from rich.console import RenderableType
    from rich.live import Live

    from ssp_cli import examples, files, readout
    from ssp_simulator.built import as_built
    from ssp_simulator.clock import Clock
    from ssp_simulator.kinds import kind_of
    from ssp_simulator.sandbox import DEMOS, sandbox_for
    from ssp_simulator.world import Scenario
    from ssp_solver import NetworkState

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    given = files.read_document(state_file, NetworkState) if state_file else None
    example = NetworkState.parse(examples.named(DEMOS.get(network, "campus")))
    mesh_db = shadowing_db / 2 if mesh_shadowing_db is None else mesh_shadowing_db
    scenario = Scenario(
        shadowing_db,
        step_m,
        primary_every,
        failure_every,
        mesh_db,
        primary_reach_m,
        clock_error_ms / 1000,
        adr_margin_db,
    )
    rounds = max(1, round(duration / interval)) if duration > 0 else 0
    watched = sys.stdout.isatty() and not (as_json or quiet)
    sources = {name: context.get_parameter_source(name) for name in context.params}

    def clock_for(state: NetworkState) -> type[Clock]:
        kind = kind_of(state)
        kind.refuse_foreign_flags([name for name, source in sources.items() if source and source.name != "DEFAULT"])
        return kind.clock

    sandbox = sandbox_for(url, network, token, given, in_place, example, interval, speed, clock_for)
    with sandbox as (controller, state, clock), Live(transient=True) if watched else contextlib.nullcontext() as live:

        def show(draw: Callable[[], RenderableType]) -> None:
            if live:
                live.update(draw())

        kind = kind_of(state)
        score = kind.simulate(controller, as_built(state), scenario, seed, rounds, clock, show)
    if as_json:
        print(json.dumps(score))
    elif not quiet:
        readout.print_rows(kind.score_rows(score))
