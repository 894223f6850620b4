"""What a placement is asked for: a budget, surviving a failure, the cost of battery visits and a least battery life."""

import math
from dataclasses import dataclass

from ssp_documents.errors import InputError
from ssp_documents.state import NetworkState

_LEAST, _MOST = 1e-6, 1e12


@dataclass(frozen=True)
class Aim:
    budget: float | None
    survive_failure: bool = False
    visit_cost: float | None = None
    years: float | None = None
    min_life_years: float | None = None
    unserved_cost: float | None = None
    discount: float = 0.0

    def check(self, state: NetworkState) -> None:
        figures = {"visit_cost": self.visit_cost, "years": self.years, "min_life_years": self.min_life_years}
        given = {name: figure for name, figure in figures.items() if figure is not None}
        for name, figure in given.items():
            if not _LEAST <= figure <= _MOST:
                raise InputError.at(name, f"{name} is {figure:g}. Write a number from {_LEAST:g} to {_MOST:g}.")
        if self.visit_cost is not None and self.years is None:
            raise InputError.at("years", "years is missing. Say over how many years to count battery visits.")
        if self.years is not None and self.visit_cost is None:
            raise InputError.at("visit_cost", "visit_cost is missing. Say what one battery visit costs.")
        has_lives = state.access.lorawan or any(one.battery_j is not None and one.traffic_bps for one in state.devices)
        if given and not has_lives:
            name = next(iter(given))
            raise InputError.at(name, f"{name} needs battery lives. Give devices both battery_j and traffic_bps.")

    @property
    def serves_all(self) -> bool:
        """Whether to spend the least that serves the most, whatever the objective."""
        return self.budget is None and self.visit_cost is None

    @property
    def site_price(self) -> float:
        """The battery changes a year that one unit of building cost must save. 0 if visits have no cost."""
        return 1 / ((self.visit_cost or math.inf) * (self.years or math.inf))

    def planned(self, state: NetworkState) -> NetworkState:
        """Return the state to plan on. Where visits have a cost, the objective is the plain count of them."""
        if self.visit_cost is None:
            return state
        policy = state.policy.model_copy(update={"objective": "battery", "weights": "given"})
        devices = [one if one.weight == 1 else one.model_copy(update={"weight": 1.0}) for one in state.devices]
        return state.model_copy(update={"policy": policy, "devices": devices})
