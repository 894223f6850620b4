"""An allocation as it is stored: a published version, a fallback, or a draft."""

from typing import Any

from ssp_documents.changes import Changes
from ssp_service.control.fields import Field, as_json, flag, seconds, text, whole
from ssp_service.records import Hash, Records


class StoredAllocation:
    """The attributes are its header. Beside them, `fields` has its `body`, its `outline` and its `amendments`.

    `orders` has each node's and device's own part, and `changed` has the orders that the history will list for it.
    """

    created_at, effective_at, cause = seconds(), seconds(), text()
    solved_revision, state_revision = whole(), whole()
    summary, slots = text(), whole()
    refreshes = whole()
    """How often its figures have been replaced within the version."""
    is_amended = flag()
    lengths = as_json(list[int]())
    """For a draft: how many fields each of its hashes has, unless the store has lost some."""

    follows = Field[int | None](int, None)
    """The version that it was last compared with. The next four are the result."""
    changes = Field[Changes | None](Changes.model_validate_json, None, Changes.to_json)
    changed_bytes = whole()
    nodes: Field[list[str] | None] = as_json(None)
    """Those that have something new."""
    moves_to = as_json(list[str]())
    """The nodes to which it sends devices, or their traffic, that were not there before."""

    uses_band = flag()
    uses: Field[dict[str, Any] | None] = as_json(None)
    """With channels: by channel, its `edges`, and in `nodes` the most watts that each node sends on it."""
    on_mesh = as_json(list[str]())
    """The nodes that send or receive."""
    hearing: Field[list[str] | None] = as_json(None)
    """With LoRaWAN: the nodes that some device's order counts on."""

    prepared_for = whole()
    """For a fallback: the version whose place it was planned to take."""
    without = text()
    """For a fallback: the channel that it does without everywhere."""
    is_outdated = flag()
    """It was a fallback or a cut, and the state had changed in more than its spectrum when it was published."""
    is_cut, with_routes = flag(), whole()
    """It was edited with no solve, and need not verify; and how many devices still have a route."""
    note = text()
    """A warning that comes before those of its body."""

    on_wake = flag()
    """Orders are delivered on waking. `orders` then has the `sleepers`."""
    may_collide = flag()
    """No plan was found that keeps clear of the blocks which sleeping devices may hold."""
    sleeping, waiting, stored = whole(), whole(), whole()
    """Numbers of devices. If any is stored, `orders` has the state's section for them."""
    dated_from = seconds()
    """When storing began, for the devices whose times a fallback left open."""

    def __init__(self, records: Records, key: str, orders_key: str | None = None) -> None:
        self.fields, self.orders = records.hash(key), records.hash(orders_key or f"{key}:orders")
        self.changed = records.hash(f"{key}:changed")
        self.fields.expect(_HEADER)

    @property
    def hashes(self) -> tuple[Hash, Hash, Hash]:
        return self.fields, self.orders, self.changed

    @property
    def exists(self) -> bool:
        return "summary" in self.fields

    def seal(self) -> None:
        """The draft is complete."""
        self.lengths = []  # This field counts too.
        self.lengths = [len(part) for part in self.hashes]

    def take(self, other: "StoredAllocation", *, copy: bool = False) -> None:
        for own, others in zip(self.hashes, other.hashes, strict=True):
            own.take(others, copy=copy)

    def drop(self) -> None:
        for part in self.hashes:
            part.clear()


_HEADER = [name for name, value in vars(StoredAllocation).items() if isinstance(value, Field)]
