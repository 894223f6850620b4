"""`ssp history`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from ssp_cli.commands.solving import AsJson

if TYPE_CHECKING:
    from ssp_documents.history import ChangedOrder, HistoryEntry, PastOrder

_INDENT = " " * 22


def history(
    network: Annotated[str, typer.Argument(metavar="NETWORK", help="The network's name.")],
    device: Annotated[str | None, typer.Option(help="Only this device's orders, with reclaims and outages.")] = None,
    version: Annotated[int | None, typer.Option(min=1, help="Only this version, with every order it changed.")] = None,
    limit: Annotated[int, typer.Option(min=1, max=1000, help="How many of the newest entries to show.")] = 20,
    before: Annotated[int | None, typer.Option(min=1, help="Show entries older than this number.")] = None,
    url: Annotated[str, typer.Option(envvar="SSP_URL", help="The controller's URL.")] = "http://127.0.0.1:8000",
    token: Annotated[str | None, typer.Option(envvar="SSP_TOKEN", help="Access token, if one is needed.")] = None,
    as_json: AsJson = False,
) -> None:
    """Show what happened to a live network or to one device, and why. Times are in UTC."""
    from ssp_client import Controller, ControllerError
    from ssp_documents.errors import InputError

    try:
        with Controller(url, network, token) as controller:
            page = controller.history(device, version=version, before=before, limit=limit)
    except ControllerError as refusal:
        if refusal.status in (404, 422):
            raise InputError.at("", str(refusal)) from None
        raise
    if as_json:
        print(page.to_json())
        return
    if page.next_before:
        print(f"For earlier entries, add --before {page.next_before}.")
    elif deleted := page.retention.deleted_entries:
        print(f"The history no longer has its entries up to number {deleted:,}.")
    for entry in reversed(page.entries):
        print(*_lines(entry, lists_orders=device is not None or version is not None), sep="\n")
    if not page.entries:
        print("No entry matches.")
    elif device is not None and not any(entry.orders for entry in page.entries):
        print(f"None of these entries changed an order of {device}.")


def _lines(entry: "HistoryEntry", *, lists_orders: bool) -> Iterator[str]:
    yield f"{entry.at:%Y-%m-%d %H:%M:%S}  {_version(entry) if entry.kind == 'version' else _event(entry)}"
    for order in (entry.orders or ()) if lists_orders else ():
        yield from (_INDENT + line for line in _changed_order(order))


def _event(entry: "HistoryEntry") -> str:
    from ssp_documents.units import some

    words = entry.kind.replace("_", " ")
    if entry.channel is not None:
        return f"{words}: {entry.channel}" + (f" at {some(entry.nodes)}" if entry.nodes else "")
    return f"{words}: {some(entry.nodes)}" if entry.nodes else words


def _version(entry: "HistoryEntry") -> str:
    counts = entry.changes.to_dict() if entry.changes else {}
    parts = [f"{n:,} {name}" for name, n in counts.items() if n and name != "schedule_changed"] or ["no new order"]
    if counts.get("schedule_changed"):
        parts.append("a new mesh schedule")
    if entry.effective_at and entry.effective_at > entry.at:
        parts.append(f"due at {entry.effective_at:%Y-%m-%d %H:%M:%S}")
    return f"version {entry.version} (cause: {entry.cause}): {', '.join(parts)}"


def _changed_order(order: "ChangedOrder") -> Iterator[str]:
    if order.change == "rerouted":
        yield f"{order.id} keeps its order, and its traffic takes other paths"
        return
    if order.before:
        yield f"{order.id} was {_order(order.before)}"
    if order.after:
        yield f"{order.id} now {_order(order.after)}"
    else:
        yield f"{order.id} now has no order" + (f" ({order.reason})" if order.reason else "")


def _order(order: "PastOrder") -> str:
    from ssp_documents.units import si

    first, last = order.first_subchannel, order.first_subchannel + order.subchannels - 1
    block = f"sub-channels {first} to {last}" if last > first else f"sub-channel {first}"
    sending = order.mode or si(order.rate_bps, "bit/s")
    return f"at {order.node}: slot {order.slot} of {order.slots}, {block}, {sending}, {si(order.power_w, 'W')}"
