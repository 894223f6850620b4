"""What a placement costs: beside its alternatives, year by year, and against the number of sites."""

from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate

from ssp_documents.placement import Alternative, CostPoint, Costs, Placement, Spending, YearCost
from ssp_documents.units import counted, some
from ssp_reports.blocks import Block, Section, Table, Text
from ssp_reports.sections.chart import line_chart
from ssp_reports.words import amount, few, percent, plural, price, roughly

_CHART_RANGE = 4
_KINDS = {
    "nothing": "Build nothing",
    "base_stations": "New base stations alone",
    "routers": "Routers alone",
    "mix": "Best mix",
}
_PARTS = {
    "building": "Building",
    "running": "Running the new sites",
    "visits": "Battery visits",
    "unserved": "Cost of the unserved",
}


def years_of(years: float) -> str:
    return plural(f"{years:g}", "year")


def period_of(costs: Costs) -> str:
    return years_of(costs.years) + f", discounted at {percent(costs.discount)}" * bool(costs.discount)


def is_least(point: CostPoint, costs: Costs) -> bool:
    """While an unserved device is free, no total may be called the least."""
    return costs.unserved_cost is not None and all(one.total >= point.total for one in costs.curve)


def _parts(spendings: Sequence[Spending]) -> dict[str, str]:
    """The parts of the cost that are worth a row or a column."""
    kept = {"building", "visits"} | {part for part in _PARTS if any(getattr(one, part) for one in spendings)}
    return {part: name for part, name in _PARTS.items() if part in kept}


def _cumulative(by_year: Sequence[YearCost]) -> list[float]:
    return list(accumulate(year.discounted for year in by_year))


class CostSections:
    def __init__(self, placement: Placement, currency: str | None, expected: Mapping[str, float]) -> None:
        """`expected` has the devices that each kind of alternative serves on average, if signals are predicted."""
        self._expected = expected
        self.placement, self._in = placement, f", in {currency}" if currency else ""
        self._nothing = next((one for one in placement.alternatives if one.kind == "nothing"), None)

    def nothing_built(self) -> float | None:
        """The total of building nothing, if that can be compared: it serves as many, or the unserved have a price."""
        if not (costs := self.placement.costs):
            return None
        today = self._nothing or next((point for point in costs.curve if not point.built), None)
        return today.total if today and (costs.unserved_cost or today.served == self.placement.served) else None

    def with_the_likely(self, choice: Alternative) -> float | None:
        """Roughly its total if it serves the expected number, and each of those costs as much in visits as the rest."""
        costs, expected = self.placement.costs, self._expected.get(choice.kind)
        if not (costs and costs.unserved_cost) or expected is None:
            return None
        years = sum((1 + costs.discount) ** -one.year * min(costs.years - one.year, 1) for one in costs.by_year)
        each = choice.visits / max(choice.served, 1) - costs.unserved_cost * years
        return choice.total + (expected - choice.served) * each

    def payback_year(self) -> int | None:
        """Counted from 1: the year from whose end the choice has always cost less so far than building nothing."""
        if not (self.placement.costs and self._nothing and self.placement.chosen) or self.nothing_built() is None:
            return None
        pairs = list(zip(_cumulative(self.placement.costs.by_year), _cumulative(self._nothing.by_year), strict=True))
        behind = max((year for year, (ours, theirs) in enumerate(pairs, 1) if ours > theirs), default=0)
        return behind + 1 if behind < len(pairs) else None

    def alternatives(self) -> Section:
        placement, choices = self.placement, self.placement.alternatives
        if not (choices and (costs := placement.costs)):
            return Section("", [])

        def row(name: str, cell: Callable[[Alternative], str]) -> list[str]:
            return [name, *map(cell, choices)]

        rows = [
            row("New base stations", lambda one: f"{len(one.base_stations):,}"),
            row("New routers", lambda one: f"{len(one.chosen) - len(one.base_stations):,}"),
            row("Sites", lambda one: few(one.chosen) or "–"),
            row("Devices served", lambda one: f"{one.served:,}"),
            *([name, *(amount(getattr(one, part)) for one in choices)] for part, name in _parts(choices).items()),
            row("Total cost", lambda one: amount(one.total)),
        ]
        total = len(rows) - 1
        if self._expected:
            rows.append(row("Devices expected, with the likely ones", lambda one: f"{self._expected[one.kind]:,.0f}"))
        if self.with_the_likely(choices[0]) is not None:
            rows.append(row("Total if those are served, roughly", lambda one: roughly(self.with_the_likely(one) or 0)))
        if compared := placement.compared_devices:
            name = f"Battery changes a year, for the {counted(compared, 'device')} that all serve"
            rows.append(row(name, lambda one: amount(one.compared_changes_a_year or 0)))
        note = "An unserved device has no price here, so a choice that serves fewer only looks cheaper."
        if costs.unserved_cost is not None:
            note = (
                f"In the total cost, an unserved device costs {price(costs.unserved_cost)} a year, even a likely one."
            )
        columns = row("", lambda one: _KINDS[one.kind] + " (recommended)" * one.is_chosen)
        text = f"Each is the best of its kind that was found. Costs are over {_period(costs)}{self._in}."
        table = Table(columns, rows, range(1, len(columns)), total, note=note)
        return Section("The alternatives", [Text(text), table])

    def by_year(self) -> Section:
        if not ((costs := self.placement.costs) and (years := costs.by_year)):
            return Section("", [])
        parts = _parts(years)
        columns = {name: [getattr(year, part) for year in years] for part, name in parts.items()}
        columns["Paid"] = [year.total for year in years]
        columns |= {"Discounted": [year.discounted for year in years]} if costs.discount else {}
        columns["Batteries changed"] = [year.visit_count or 0 for year in years]
        rows = [[str(i + 1), *(amount(cells[i]) for cells in columns.values())] for i in range(len(years))]
        rows.append(["Total", *(amount(sum(cells)) for cells in columns.values())])
        text = f"This is what the recommendation costs each year{self._in}. Building is paid in year 1."
        blocks: list[Block] = [Text(text), Table(["Year", *columns], rows, range(1, len(columns) + 1), len(years))]
        # The recommendation comes first, for the solid line. An alternative that builds the same would only hide it.
        lines = {"Recommended": years} | {
            _KINDS[one.kind]: one.by_year
            for one in self.placement.alternatives
            if (set(one.chosen), set(one.base_stations))
            != (set(self.placement.chosen), set(self.placement.base_stations))
        }
        points = {
            name: [(0.0, own[0].building), *((min(i, costs.years), cost) for i, cost in enumerate(_cumulative(own), 1))]
            for name, own in lines.items()
        }
        title = f"Cost so far{', discounted' * bool(costs.discount)}{self._in}"
        return Section("Cost by year", [*blocks, line_chart("Years", title, points)])

    def by_number(self) -> Section:
        blocks = self._curve(self.placement.costs) if self.placement.costs else self._steps()
        return Section("Cost against the number built", blocks)

    def _steps(self) -> list[Block]:
        curve, rows, built = self.placement.curve, [], 0
        if not self.placement.chosen:
            return []
        for step in curve:
            built += len(step.added)
            changes = step.compared_changes_a_year if step.compared_devices else step.battery_changes_a_year
            cells = price(step.cost), f"{step.served:,}", "unknown" if changes is None else amount(changes)
            rows.append([f"{built:,}", some(step.added) or "–", *cells])
        text = "This is what each stage of building buys. Battery visits were given no price, and are not in the cost."
        if compared := curve[0].compared_devices:
            text += f" The battery changes are those of the {counted(compared, 'device')} that every stage serves."
        columns = ["Sites built", "Adding", "Cost so far", "Devices served", "Battery changes a year"]
        return [Text(text), Table(columns, rows, (2, 3, 4), len(rows) - 1)]

    def _curve(self, costs: Costs) -> list[Block]:
        curve, parts, marked = costs.curve, _parts(costs.curve), None
        chosen = next((i for i, point in enumerate(curve) if point.is_chosen), None)
        text = f"Each row is the best choice of that size that was solved. Costs are over {_period(costs)}{self._in}."
        if chosen is not None:
            best = curve[chosen]
            marked = (best.built, best.total), f"{'Least' if is_least(best, costs) else 'Chosen'}: {amount(best.total)}"
            if any(point.total < best.total for point in curve):
                text += " A lower total comes only from a choice that serves fewer devices, or meets fewer demands."
        # With few routers, visits can cost a hundred times the least total, which would flatten the rest of the curve.
        drawn = [point for point in curve if point.total <= _CHART_RANGE * costs.total]
        drawn = drawn if len(drawn) > 2 else curve
        if len(drawn) < len(curve):
            text += f" The chart leaves out totals of more than {_CHART_RANGE} times the chosen one."
        lines = {
            name: [(float(point.built), getattr(point, part)) for point in drawn]
            for part, name in ({"total": "Total"} | parts).items()
        }
        rows = [
            [f"{one.built:,}" + " (chosen)" * one.is_chosen, f"{one.served:,}"]
            + [amount(getattr(one, part)) for part in (*parts, "total")]
            for one in curve
        ]
        columns = ["Sites built", "Devices served", *parts.values(), "Total"]
        chart = line_chart("Sites built", f"Cost over {years_of(costs.years)}", lines, dots=True, marked=marked)
        return [Text(text), chart, Table(columns, rows, range(1, len(columns)), chosen)]


def _period(costs: Costs) -> str:
    return period_of(costs) + " a year" * bool(costs.discount)
