"""The result of a placement: which candidate sites to build routers at."""

from ssp_documents.base import Document, Id, Number, Whole
from ssp_documents.state import Position


class Step(Document):
    """One point of the cost curve: the sites chosen so far, scored by a full solve."""

    cost: Number
    served: Whole
    value: Number
    added: list[Id]
    """The sites added since the previous step."""
    battery_changes_a_year: Number | None = None
    """Summed over the served devices."""


class ChosenSite(Document):
    id: Id
    cost: Number
    devices: Whole
    """The number of devices that the site serves."""
    only_site_for: Whole
    """How many of those devices no other built node could serve."""
    relays_for: Whole
    """Devices at other routers whose traffic passes through it."""
    position: Position | None = None


class Placement(Document):
    chosen: list[Id]
    """The chosen sites, in building order."""
    served: Whole
    value: Number
    upper_bound: Number
    """A bound on every choice within the budget that serves as many devices, and required ones, in these `slots`."""
    gap: Number
    curve: list[Step]
    """The results from no new router up to all of `chosen`."""
    budget: Number
    cost: Number
    slots: Whole
    sites: list[ChosenSite]
    links: list[tuple[Id, Id]]
    """The mesh links that carry traffic, as (from, to)."""
    unserved: list[Id]
    unreachable: list[Id]
    """Those of `unserved` that no site could serve, whatever the budget."""
    warnings: list[str] = []
