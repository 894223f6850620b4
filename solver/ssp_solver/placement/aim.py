"""What a placement is asked for: a budget, surviving a failure, costs over the years and a least battery life."""

from dataclasses import dataclass

from ssp_documents.errors import InputError
from ssp_documents.state import NetworkState

MOST_YEARS = 100
"""For discounting, and for costs by year."""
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
        for name in ("visit_cost", "years", "min_life_years", "unserved_cost"):
            least = 0 if name == "unserved_cost" else _LEAST
            if (figure := getattr(self, name)) is not None and not least <= figure <= _MOST:
                raise InputError.at(name, f"{name} is {figure:g}. Write a number from {least:g} to {_MOST:g}.")
        if not 0 <= self.discount <= 1:
            raise InputError.at(
                "discount", f"discount is {self.discount:g}. Write a share up to 1, such as 0.05 for 5%."
            )
        has_prices = self.visit_cost is not None or self.unserved_cost is not None
        if self.years is None and (has_prices or self.discount):
            counted = "battery visits" if self.visit_cost else "costs"
            raise InputError.at("years", f"years is missing. Say over how many years to count {counted}.")
        if self.years is not None and not has_prices:
            raise InputError.at("visit_cost", "visit_cost is missing. Say what one battery visit costs.")
        if self.discount and (self.years or 0) > MOST_YEARS:
            raise InputError.at("years", f"years is {self.years:g}. With a discount, count at most {MOST_YEARS}.")
        if self.survive_failure and self.unserved_cost is not None:
            why = "puts the devices served first, while a cost for the unserved puts the total first"
            raise InputError.at("survive_failure", f"survive_failure {why}. Remove one of the two.")
        has_lives = state.access.lorawan or any(one.left_j is not None and one.traffic_bps for one in state.devices)
        for name in () if has_lives else ("visit_cost", "min_life_years"):
            if getattr(self, name):
                raise InputError.at(name, f"{name} needs battery lives. Give devices both battery_j and traffic_bps.")

    @property
    def serves_all(self) -> bool:
        """Whether to spend the least that serves the most, whatever the objective."""
        return self.budget is None and self.years is None

    def planned(self, state: NetworkState) -> NetworkState:
        """Return the state to plan on. Where visits have a cost, the objective is the plain count of them."""
        if not self.visit_cost:
            return state
        policy = state.policy.model_copy(update={"objective": "battery", "weights": "given"})
        devices = [one if one.weight == 1 else one.model_copy(update={"weight": 1.0}) for one in state.devices]
        return state.model_copy(update={"policy": policy, "devices": devices})
