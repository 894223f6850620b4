"""What a forecast assumes, and what it finds."""

from typing import Annotated

from pydantic import Field

from ssp_documents.account import Account
from ssp_documents.base import WHOLE, Document, Input, Number
from ssp_documents.errors import InputError
from ssp_documents.quantities import Seconds
from ssp_documents.state import NetworkState
from ssp_documents.units import DAYS_A_YEAR

RELIABLE = 0.9
"""The share of its readings below which a device counts in `under_90_percent`."""
FORECAST_TIME_LIMIT_S = 600.0
_MOST_OUTAGES, _MOST_DAYS = 100_000, 1_000_000
"""Over all runs. A forecast draws its reclaims and failures into memory first, and steps through each day."""


class Scenario(Input):
    """The defaults are assumptions. A rate of 0 turns that kind of event off."""

    days: Annotated[Number, Field(gt=0, le=36_525)] = 365
    seed: Annotated[int, Field(strict=True, ge=0, le=2**53), WHOLE] = 1
    runs: Annotated[int, Field(strict=True, ge=1, le=1000), WHOLE] = 1
    shadowing_db: Annotated[Number, Field(ge=0, le=30)] = 2
    """The standard deviation of each access gain over weeks. At 0 every gain stays still."""
    reclaims_per_day: Annotated[Number, Field(ge=0, le=1000)] = 0.1
    reclaim_s: Seconds = 4 * 3600
    failures_per_year: Annotated[Number, Field(ge=0, le=10_000)] = 0.1
    """For each router."""
    repair_s: Seconds = 2 * 86_400
    adr_margin_db: Annotated[Number, Field(ge=0, le=50)] | None = None
    """With LoRaWAN only: the margin of ChirpStack's default rule, which the plan is compared with. By default 10."""

    def check_suits(self, state: NetworkState) -> None:
        if self.adr_margin_db is not None and not state.access.lorawan:
            raise InputError.at("adr_margin_db", "adr_margin_db is only for a state with access.lorawan. Remove it.")
        days, routers = self.runs * self.days, sum(node.role == "router" for node in state.nodes)
        outages = days * (self.reclaims_per_day + routers * self.failures_per_year / DAYS_A_YEAR)
        for count, most, what in ((outages, _MOST_OUTAGES, "reclaims and failures"), (days, _MOST_DAYS, "days in all")):
            if count > most:
                message = f"The forecast has about {count:,.0f} {what}, and the limit is {most:,}."
                raise InputError.at("scenario", f"{message} Lower its days, runs or rates.")


class Readings(Document):
    sent: int
    """One for each waking of each device, served or not. It is the sum of the other three."""
    on_time: int
    late: int
    lost: int


class Energy(Document):
    """Joules over the whole forecast, of the devices that count in `battery_changes_per_year`."""

    sending: float
    waking: float
    orders: float
    joins: float
    sleep: float
    self_discharge: float


class DeviceForecast(Document):
    id: str
    battery_days: float | None = None
    """How long its battery lasts at its mean draw. None without `battery_j` and `traffic_bps`, or if never served."""
    energy_j: float
    on_time: int
    late: int
    lost: int
    orders: int
    joins: int


class Outcome(Document):
    """With several runs, each figure is their mean, and counts are rounded."""

    battery_changes_per_year: float
    """Σ energy drawn a year / a full battery, over the devices that were served at some time. With LoRaWAN, over
    all devices, since one that is not heard still sends."""
    compared_changes_per_year: float | None = None
    """The same over only the forecast's `compared_devices`."""
    battery_visits: int | None = None
    """How many batteries go flat within the forecast's days. Each is replaced at once by a full one."""
    planned_battery_changes_per_year: float
    """What the first allocation promised. 0 for a rule that promises nothing."""
    first_to_run_out: str | None = None
    first_battery_days: float | None = None
    readings: Readings
    under_90_percent: int | None = None
    """With LoRaWAN: the devices of which under 90% of the readings arrived."""
    orders: int
    """New orders that devices took, after those that they started with."""
    joins: int
    """Times that a device was not heard on its order, and joined afresh."""
    never_served: int
    """With LoRaWAN: the devices of which no reading arrived."""
    energy_j: Energy
    intervals: dict[str, tuple[float, float]] | None = None
    """With several runs: a 95% confidence interval of the mean for `battery_changes_per_year`, `first_battery_days`,
    `late`, `lost`, `orders` and `joins`."""
    devices: list[DeviceForecast]


class Forecast(Outcome):
    scenario: Scenario
    account: Account | None = None
    """Of the first plan. The forecast draws the true gains, so it serves most of the likely devices too."""
    compared_devices: int | None = None
    """How many devices' batteries count both here and in each outcome that this is compared with."""
    reclaims: int
    failures: int
    base_stations_alone: Outcome
    """The same devices with no router, under the same draws."""
    default_rule: Outcome | None = None
    """With LoRaWAN: the same network under ChirpStack's default ADR rule and the same draws."""
    assumptions: list[str]
    warnings: list[str]
    elapsed_s: float
