"""The result of a placement: which candidate sites to build, and what that costs."""

from typing import Literal

from ssp_documents.account import Account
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
    compared_changes_a_year: Number | None = None
    """The same sum over only the devices that every step serves, so that steps can be compared."""
    compared_devices: Whole | None = None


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
    role: Literal["router", "base_station"] = "router"
    """What it is built as. `cost` and `yearly_cost` are those of this role."""
    yearly_cost: Number = 0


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


class Spending(Document):
    """What a choice of sites costs, in the units of the sites' costs. Over several years, each part is discounted."""

    building: Number
    running: Number = 0
    """The yearly costs of the sites that are built."""
    visits: Number
    """The cost of the served devices' battery visits."""
    unserved: Number = 0
    """The cost of the devices that are not served. It is 0 without an `unserved_cost`."""
    total: Number
    """The sum of those four."""
    visit_count: Whole | None = None
    """The whole battery changes that fall due."""


class YearCost(Spending):
    """What is paid in one year. Only `discounted` is discounted."""

    year: Whole
    """Counted from 0. Building is paid in year 0."""
    discounted: Number
    """`total` times (1 + discount)^−year. These add up to the choice's `total`."""


class CostPoint(Spending):
    """The best choice found with this many new sites, scored by a full solve."""

    built: Whole
    served: Whole
    is_chosen: bool
    """This is the answer. With an `unserved_cost` it has the least total. Without, it serves the most, and a choice
    that serves fewer may cost less."""


class Costs(Spending):
    """The cost of the chosen sites over `years`."""

    visit_cost: Number
    """0 if none was given."""
    years: Number
    unserved_cost: Number | None = None
    """What an unserved device costs each year. Without it, totals compare only among choices that serve as many."""
    discount: Number = 0
    lower_bound: Number
    """No choice within any budget that was given costs less, if it serves as many required devices and, without an
    `unserved_cost`, as many devices."""
    curve: list[CostPoint]
    by_year: list[YearCost] = []


AlternativeKind = Literal["nothing", "base_stations", "routers", "mix"]


class Alternative(Spending):
    """The best choice found, for the same aims, if only this kind of site may be built. `mix` may build either."""

    kind: AlternativeKind
    chosen: list[Id]
    base_stations: list[Id]
    """Those of `chosen` that are built as base stations."""
    served: Whole
    compared_changes_a_year: Number | None = None
    """Battery changes a year of the placement's `compared_devices` alone."""
    by_year: list[YearCost]
    is_chosen: bool
    """It is the first of the alternatives that builds what the placement does."""


class Placement(Document):
    chosen: list[Id]
    """Every site to build, in building order."""
    base_stations: list[Id] = []
    """Those of `chosen` that are built as base stations. The others are routers."""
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
    """Those of `unserved` that no site could serve with the stated confidence, whatever the budget. Some may still
    be `likely` in the `account`."""
    account: Account | None = None
    """For the network as built."""
    warnings: list[str] = []
    proven: list[str] = []
    """What is proven about the answer, in sentences."""
    searched: list[str] = []
    """What is only the best that a search found, in sentences."""
    why_none: str | None = None
    """Why no site is chosen, if none is."""
    survival: Survival | None = None
    costs: Costs | None = None
    """Given with `years`, like the next three."""
    alternatives: list[Alternative] = []
    """Building nothing, base stations alone, routers alone and the best mix. Unless a candidate has a
    `base_station_cost`, there are only the first and the third."""
    compared_devices: Whole | None = None
    """How many devices with a battery every alternative serves."""
    verdict: str | None = None
    """Whether the routers pay for themselves, or why that cannot be said, in a sentence or two."""
    min_life_years: Number | None = None
    short_lived: list[Id] = []
    """Those of `unserved` that get an order, but whose battery would not last `min_life_years`."""
    assumed_power_dbm: dict[Id, dict[Id, Number]] = {}
    """By chosen site and then channel: the limits assumed for a site that no channel lists. The state as built leaves
    them out, so the site cannot use these channels until it has a database answer of its own."""
