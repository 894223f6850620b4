"""Where to build routers."""

from ssp_documents.base import Document, Id, Number, Whole
from ssp_documents.state import Position


class Step(Document):
    """The chosen sites up to here, scored by a full solve."""

    cost: Number
    served: Whole
    value: Number
    added: list[Id]
    """Since the step before."""
    battery_changes_a_year: Number | None = None
    """Over the served."""


class ChosenSite(Document):
    id: Id
    cost: Number
    devices: Whole
    """That it serves."""
    only_site_for: Whole
    """Of those, how many no other node that is built could serve."""
    relays_for: Whole
    """Devices at other routers whose traffic passes through it."""
    position: Position | None = None


class Placement(Document):
    chosen: list[Id]
    """In the order in which to build them."""
    served: Whole
    value: Number
    upper_bound: Number
    """With this many `slots`, no choice within the budget that serves as many, required or not, scores higher."""
    gap: Number
    curve: list[Step]
    """From no new router to all of `chosen`."""
    budget: Number
    cost: Number
    slots: Whole
    sites: list[ChosenSite]
    links: list[tuple[Id, Id]]
    """Those that carry traffic, as from and to."""
    unserved: list[Id]
    unreachable: list[Id]
    """Those of `unserved` that no site could serve, whatever the budget."""
    warnings: list[str] = []
