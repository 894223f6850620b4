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
    batteries: Whole | None = None
    """How many served devices have a battery that counts in that sum."""


class ChosenSite(Document):
    id: Id
    cost: Number
    devices: Whole
    """The number of devices that the site serves. With LoRaWAN, the served that it hears, as other nodes may too."""
    only_site_for: Whole
    """How many of those devices the other built nodes could not serve."""
    relays_for: Whole
    """Devices at other routers whose traffic passes through it."""
    position: Position | None = None


class Survival(Document):
    """The worst failure of one router, new or existing."""

    served: Whole
    """The devices that are still served."""
    upper_bound: Whole
    """No choice within the budget that serves as many keeps more devices through its worst failure."""
    router: Id | None = None
    """Left out if no failure strands a device."""
    stranded: list[Id]
    routers: Whole
    routers_solved: Whole
    """How many routers' failures were scored by a full solve. The others were counted by reach alone."""


class CostPoint(Document):
    """The best choice found with this many new routers, scored by a full solve."""

    built: Whole
    served: Whole
    building: Number
    visits: Number
    """The cost of the served devices' battery visits, over all the years."""
    total: Number
    is_chosen: bool
    """This is the answer: the least total among the choices that serve the most."""


class Costs(Document):
    """The cost of building and of battery visits, in the units of the sites' costs."""

    visit_cost: Number
    years: Number
    building: Number
    visits: Number
    total: Number
    lower_bound: Number
    """No choice within any budget that was given serves as many devices for less."""
    curve: list[CostPoint]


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
    proven: list[str] = []
    """What is proven about the answer, in sentences."""
    searched: list[str] = []
    """What is only the best that a search found, in sentences."""
    why_none: str | None = None
    """Why no site is chosen, if none is."""
    survival: Survival | None = None
    costs: Costs | None = None
    min_life_years: Number | None = None
    short_lived: list[Id] = []
    """Those of `unserved` that get an order, but whose battery would not last `min_life_years`."""
    assumed_power_dbm: dict[Id, dict[Id, Number]] = {}
    """By chosen site and then channel: the limits assumed for a site that no channel lists. The state as built leaves
    them out, so the site cannot use these channels until it has a database answer of its own."""
