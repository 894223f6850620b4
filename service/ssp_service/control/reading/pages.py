"""Reading a network's history, newest first."""

from dataclasses import dataclass
from typing import Any

from pydantic_core import from_json

from ssp_documents.changes import order_from
from ssp_documents.history import ChangedOrder, HistoryEntry, HistoryPage, Retention
from ssp_service.control import history
from ssp_service.control.network import StoredNetwork
from ssp_service.control.orders.comparing import SAMPLE
from ssp_service.control.orders.splitting import group_of
from ssp_service.control.reading.allocations import moment

_SEARCHED_AT_ONCE = 250
_EDITS = ("state_posted", "state_patched")


@dataclass(frozen=True)
class HistoryQuery:
    device: str | None = None
    """Keeps the versions that changed this device's order, and every reclaim, return and outage."""
    version: int | None = None
    """Keeps only this version, with all the orders that it changed."""
    before: int | None = None
    limit: int = 100


def read_page(net: StoredNetwork, query: HistoryQuery) -> HistoryPage:
    """It searches a bounded number of entries, so the page may be short or empty and still have a `next_before`."""
    is_filtered = query.device is not None or query.version is not None
    newest = net.history_last if query.before is None else min(net.history_last, query.before - 1)
    count = _SEARCHED_AT_ONCE if is_filtered else min(query.limit, _SEARCHED_AT_ONCE)
    numbers, stored = range(newest, max(newest - count, net.history_deleted), -1), net.history
    stored.expect([*map(str, numbers)])
    entries = [entry | {"number": number} for number in numbers if (entry := stored.decoded(str(number)))]
    if query.version is not None:
        entries = [entry for entry in entries if entry.get("version") == query.version]
    bucket = group_of(query.device) if query.device is not None else None if is_filtered else SAMPLE
    for entry in entries:
        if entry.get("changed_bytes"):
            history.changed_by(net, entry["version"]).expect([bucket] if bucket else None)

    found, last = [], numbers.stop + 1
    for entry in entries:
        orders = _orders(net, entry, bucket, query.device) if "version" in entry else None
        concerns_all = entry["kind"] not in ("version", "device_replaced", *_EDITS)
        if orders or concerns_all or query.device in (None, entry.get("device"), entry.get("replaces")):
            times = {name: moment(entry[name]) for name in ("at", "effective_at") if name in entry}
            found.append(HistoryEntry.model_validate(entry | times | {"orders": orders}))
        if len(found) == query.limit:
            last = entry["number"]
            break
    has_more = last > net.history_deleted + 1 and not (query.version is not None and entries)
    retention = Retention(
        most_entries=history.MOST_ENTRIES, most_bytes=history.MOST_BYTES, deleted_entries=net.history_deleted
    )
    return HistoryPage(entries=found, next_before=last if has_more else None, retention=retention)


def _orders(net: StoredNetwork, entry: dict[str, Any], bucket: str | None, device: str | None) -> list[ChangedOrder]:
    if not entry["changed_bytes"]:
        return []
    stored = history.changed_by(net, entry["version"])
    texts = [stored.get(bucket) or "{}"] if bucket else stored.all().values()
    changes = {name: change for text in texts for name, change in from_json(text).items() if device in (None, name)}
    return [
        ChangedOrder.model_validate(
            {"id": name, "change": change, "before": _order(before), "after": _order(after), "reason": reason}
        )
        for name, (change, before, after, reason) in sorted(changes.items())
    ]


def _order(values: list[Any] | None) -> dict[str, Any] | None:
    if values is None:
        return None
    order = order_from(values)._asdict()
    return order | {name: float(order[name]) for name in order.keys() & {"power_w", "rate_bps"}}
