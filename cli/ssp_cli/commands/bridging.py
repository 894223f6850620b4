"""`ssp bridge`."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ssp_cli.commands import helping
from ssp_cli.commands.options import LOCAL_URL, Region, Token, Url

if TYPE_CHECKING:
    from ssp_bridge.adapters.addresses import Address
    from ssp_bridge.ports import GatewayList, OrderStore
    from ssp_bridge.rules.ledger import Ledger

app = typer.Typer(cls=helping.Group, no_args_is_help=True, help="Run beside ChirpStack or The Things Stack.")

_MQTT_HELP = "The broker: mqtt://HOST, or mqtts://USER@HOST for TLS. A password comes from SSP_MQTT_PASSWORD."
_SERVER_HELP = "The server's API, as http://HOST:PORT or https://HOST. Its key comes from SSP_SERVER_KEY."
Mqtt = Annotated[str, typer.Option(metavar="URL", help=_MQTT_HELP)]
Network = Annotated[str, typer.Option(help="The network's name. It is created if need be.")]
Server = Annotated[str | None, typer.Option(metavar="URL", help=_SERVER_HELP)]
Tenant = Annotated[str | None, typer.Option(help="The tenant's id, which lets a tenant's key list its devices.")]
Topics = Annotated[list[str], typer.Option("--topic", help="The topic of uplink events. It can be repeated.")]
Ca = Annotated[Path | None, typer.Option(help="The broker's certificate authority, if the system lacks it.")]
Certificate = Annotated[Path | None, typer.Option(help="A client certificate for the broker.")]
Key = Annotated[Path | None, typer.Option(help="That certificate's key.")]
MetricsAt = Annotated[str | None, typer.Option(metavar="[HOST:]PORT", help="Serve metrics for Prometheus here.")]
Rate = Annotated[float, typer.Option(min=0.01, max=1000, help="The most devices to write in a second.")]
_UNITS_S = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86_400}
_THINGS_STACK_IS_WATCHED = (
    "The Things Stack is only watched. Its static orders never expire, so one could silence a meter for good if the "
    "bridge died. To export the advice, use the console, or give the network's state to `ssp solve -o advice.csv`."
)


@app.command(cls=helping.Command)
def chirpstack(
    context: typer.Context,
    mqtt: Mqtt,
    network: Network,
    region: Region,
    url: Url = LOCAL_URL,
    token: Token = None,
    server: Server = None,
    apply: Annotated[
        bool,
        typer.Option(
            "--apply", help="Write orders. With no --tag, --profile or --device, EVERY device on the plugin gets them."
        ),
    ] = False,
    tag: Annotated[list[str] | None, typer.Option(help="Order the devices with this KEY=VALUE, or KEY.")] = None,
    profile: Annotated[list[str] | None, typer.Option(help="Order the devices of this profile, by name or id.")] = None,
    device: Annotated[list[str] | None, typer.Option(help="Order these devices: EUIs, with commas between.")] = None,
    order_life: Annotated[str, typer.Option(help="How long an order lasts unless renewed, in s, m, h or d.")] = "7d",
    rate: Rate = 10,
    tenant: Tenant = None,
    topics: Topics = ["application/+/device/+/event/up"],  # noqa: B006
    mqtt_ca: Ca = None,
    mqtt_cert: Certificate = None,
    mqtt_key: Key = None,
    metrics: MetricsAt = None,
) -> None:
    """Report ChirpStack's uplinks to the controller. It writes nothing to ChirpStack without --apply."""
    from ssp_bridge.adapters.chirpstack import ChirpStack
    from ssp_bridge.rules.ledger import Ledger
    from ssp_bridge.rules.orders import Choice

    choice, life_s = Choice(frozenset(tag or ()), frozenset(profile or ()), _euis(device or [])), _life_s(order_life)
    if "" in choice.tags | choice.profiles:
        raise _mistake("--tag or --profile", "is empty. Give it a value, or leave it out.")
    if apply and not server:
        raise _mistake("--apply", "needs ChirpStack's API. Give --server too.")
    if not (apply or choice.is_everyone):
        raise _mistake("--apply", "is missing. --tag, --profile and --device choose whom it orders.")
    store = ChirpStack(_address(server), tenant) if server else None
    ordering = (store, Ledger(choice, life_s), rate) if store and apply else None
    notice = f"Ordering {choice}." if apply else "Only watching: nothing is written to ChirpStack."
    _run(context, notice, store, ordering)


@app.command(cls=helping.Command)
def tts(
    context: typer.Context,
    mqtt: Mqtt,
    network: Network,
    region: Region,
    url: Url = LOCAL_URL,
    token: Token = None,
    server: Server = None,
    apply: Annotated[bool, typer.Option("--apply", hidden=True)] = False,
    topics: Topics = ["v3/+/devices/+/up"],  # noqa: B006
    mqtt_ca: Ca = None,
    mqtt_cert: Certificate = None,
    mqtt_key: Key = None,
    metrics: MetricsAt = None,
) -> None:
    """Report The Things Stack's uplinks to the controller. It is only watched, as its static orders never expire."""
    from ssp_bridge.adapters.things_stack import ThingsStack

    if apply:
        raise _mistake("--apply", f"is for ChirpStack. {_THINGS_STACK_IS_WATCHED}")
    _run(context, _THINGS_STACK_IS_WATCHED, ThingsStack(_address(server)) if server else None)


@app.command(cls=helping.Command)
def plugin() -> None:
    """Print the ADR plugin for ChirpStack."""
    from importlib.resources import files

    print(files("ssp_bridge").joinpath("plugin.js").read_text("utf-8"), end="")


@app.command(cls=helping.Command)
def release(
    server: Annotated[str, typer.Option(metavar="URL", help=_SERVER_HELP)],
    tenant: Tenant = None,
    network: Annotated[str | None, typer.Option(help="Hand back only this network's devices.")] = None,
    url: Url = LOCAL_URL,
    token: Token = None,
    rate: Rate = 10,
) -> None:
    """Hand every device in ChirpStack back to the default rule. Stop the bridge first, or it orders them again."""
    from ssp_bridge import writing
    from ssp_bridge.adapters.chirpstack import ChirpStack
    from ssp_bridge.ports import DeniedError
    from ssp_bridge.rules.orders import is_eui
    from ssp_client import Controller
    from ssp_documents.units import some

    store = ChirpStack(_address(server), tenant)
    if network:
        with Controller(url, network, token) as controller:
            state = controller.state()
        names = [one.id for one in (*state.devices, *(state.silent.devices if state.silent else ())) if is_eui(one.id)]
    else:
        names = [one.eui for one in store.devices()]
    released, denied = writing.release(store, names, rate)
    print(f"Handed back {released:,} of {len(names):,} devices.")
    if denied:
        raise DeniedError(f"ChirpStack lacks {some(denied)}, or the key in SSP_SERVER_KEY may not write there.")


def _mistake(flag: str, finding: str) -> Exception:
    from ssp_documents.errors import InputError

    return InputError.at(flag, f"{flag} {finding}")


def _address(server: str) -> "Address":
    from ssp_bridge.adapters.addresses import Address

    return Address.of(server, os.environ.get("SSP_SERVER_KEY", ""))


def _life_s(text: str) -> float:
    found = re.fullmatch(r"([0-9]+(?:\.[0-9]+)?) ?([smhd]?)", text.strip().lower())
    if not (found and 2 <= (life_s := float(found[1]) * _UNITS_S[found[2]]) <= 365 * _UNITS_S["d"]):
        raise _mistake("--order-life", f'is "{text}". Write a time from 2s to 365d, such as 12h or 7d.')
    return life_s


def _euis(lists: list[str]) -> frozenset[str]:
    """An empty list is refused, since it would choose every device."""
    from ssp_bridge.rules.orders import is_eui

    names = [name for text in lists for name in re.findall(r"[^\s,;\ufeff]+", text) or [""]]
    euis = {name: re.sub("^eui-|[-:]", "", name.lower()) for name in names}
    for name, eui in euis.items():
        if not is_eui(eui):
            raise _mistake("--device", f'has "{name}". Write EUIs of 16 hexadecimal digits.')
    return frozenset(euis.values())


def _run(
    context: typer.Context,
    notice: str,
    gateways: "GatewayList | None",
    ordering: "tuple[OrderStore, Ledger, float] | None" = None,
) -> None:
    """Wire the bridge up from the flags that both servers' commands have, and run it until it is told to stop."""
    import logging
    import signal
    import threading

    from ssp_bridge.adapters.metrics import Metrics
    from ssp_bridge.adapters.mqtt import Login, MqttBroker
    from ssp_bridge.pacing import log
    from ssp_bridge.polling import GatewayPoller
    from ssp_bridge.reporting import Reporter
    from ssp_bridge.rules.events import EventReader
    from ssp_bridge.running import Bridge
    from ssp_bridge.writing import Writer
    from ssp_client import Controller
    from ssp_documents.lorawan import REGIONS
    from ssp_service.runtime.logs import configure_logging

    flags = context.params
    if (region := flags["region"].upper()) not in REGIONS:
        raise _mistake("--region", f'is "{flags["region"]}". Write one of {", ".join(REGIONS)}.')
    if wrong := [one for one in flags["topics"] if not re.fullmatch(r"(?=.)((\+|[^+#/]*)/)*([+#]|[^+#/]*)", one)]:
        raise _mistake("--topic", f'is "{wrong[0]}". Write a topic in which + stands for a whole level, and # ends it.')
    files = (flags[name] for name in ("mqtt_ca", "mqtt_cert", "mqtt_key"))
    login = Login.of(flags["mqtt"], os.environ.get("SSP_MQTT_PASSWORD"), *files)
    configure_logging("info")
    monitor = Metrics(flags["network"])
    if writer := Writer(*ordering, monitor) if ordering else None:
        writer.check()
    if flags["metrics"]:
        monitor.serve(flags["metrics"])
    log(notice, logging.WARNING if writer else logging.INFO)
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    with (
        Controller(flags["url"], flags["network"], flags["token"]) as controller,
        MqttBroker(login, list(flags["topics"]), monitor) as broker,
    ):
        poller = GatewayPoller(gateways) if gateways else None
        Bridge(broker, EventReader(region), Reporter(controller, region), monitor, poller, writer).run(stop)
    log("Stopped. Orders last until they expire; `ssp bridge release` ends them now." if writer else "Stopped.")
