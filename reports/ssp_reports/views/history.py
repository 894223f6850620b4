"""A page of a live network's history, the oldest entry first."""

from collections.abc import Iterator

from ssp_documents.history import ChangedOrder, HistoryEntry, HistoryPage, PastLorawanOrder, PastOrder
from ssp_documents.units import counted, si, some

_INDENT = " " * 22


def history_lines(page: HistoryPage, device: str | None, lists_orders: bool) -> Iterator[str]:
    if page.next_before:
        yield f"For earlier entries, add --before {page.next_before}."
    elif deleted := page.retention.deleted_entries:
        yield f"The history no longer has its entries up to number {deleted:,}."
    for entry in reversed(page.entries):
        yield f"{entry.at:%Y-%m-%d %H:%M:%S}  {_version(entry) if entry.kind == 'version' else _event(entry)}"
        for order in (entry.orders or ()) if lists_orders else ():
            yield from (_INDENT + line for line in _changed_order(order))
    if not page.entries:
        yield "No entry matches."
    elif device is not None and not any(entry.orders for entry in page.entries):
        yield f"None of these entries changed an order of {device}."


def _event(entry: HistoryEntry) -> str:
    words = entry.kind.replace("_", " ")
    if entry.channel is not None:
        return f"{words}: {entry.channel}" + (f" at {some(entry.nodes)}" if entry.nodes else "")
    return f"{words}: {some(entry.nodes)}" if entry.nodes else words


def _version(entry: HistoryEntry) -> str:
    counts = entry.changes.to_dict() if entry.changes else {}
    parts = [f"{n:,} {name}" for name, n in counts.items() if n and name != "schedule_changed"] or ["no new order"]
    if counts.get("schedule_changed"):
        parts.append("a new mesh schedule")
    if entry.effective_at and entry.effective_at > entry.at:
        parts.append(f"due at {entry.effective_at:%Y-%m-%d %H:%M:%S}")
    return f"version {entry.version} (cause: {entry.cause}): {', '.join(parts)}"


def _changed_order(order: ChangedOrder) -> Iterator[str]:
    if order.change == "rerouted":
        fate = "its router keeps its readings, having no route" if order.reason else "its traffic takes other paths"
        yield f"{order.id} keeps its order, and {fate}"
        return
    if order.before:
        yield f"{order.id} was {_order(order.before)}"
    if order.after:
        yield f"{order.id} now {_order(order.after)}"
    else:
        yield f"{order.id} now has no order" + (f" ({order.reason})" if order.reason else "")


def _order(order: PastOrder | PastLorawanOrder) -> str:
    if isinstance(order, PastLorawanOrder):
        times = counted(order.transmissions, "transmission")
        sends = f"SF{order.spreading_factor}, power index {order.tx_power_index}, {times}"
        return f"{'served' if order.served else 'unserved'} on {sends}"
    first, last = order.first_subchannel, order.first_subchannel + order.subchannels - 1
    block = f"sub-channels {first} to {last}" if last > first else f"sub-channel {first}"
    sending = order.mode or si(order.rate_bps, "bit/s")
    return f"at {order.node}: slot {order.slot} of {order.slots}, {block}, {sending}, {si(order.power_w, 'W')}"
