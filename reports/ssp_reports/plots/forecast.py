"""Plot how many first batteries are still alive against time, with the mesh and with base stations alone."""

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ssp_documents.forecast import Forecast, Outcome
from ssp_documents.units import DAYS_A_YEAR, counted


def batteries_alive(outcome: Outcome) -> tuple[list[float], list[int]]:
    """The years at which the count falls, from year 0, and the count from each of them on."""
    lives = sorted(device.battery_days / DAYS_A_YEAR for device in outcome.devices if device.battery_days is not None)
    return [0, *lives], list(range(len(lives), -1, -1))


def draw(forecast: Forecast) -> Figure:
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    for outcome, name, colour, line in (
        (forecast, "With the mesh", "#0072b2", "-"),
        (forecast.base_stations_alone, "Base stations alone", "#d55e00", "--"),
    ):
        label = f"{name}: {outcome.battery_changes_per_year:,.2f} changes a year"
        if outcome.never_served:
            label += f", without {counted(outcome.never_served, 'device')} never served"
        axes.step(*batteries_alive(outcome), line, where="post", color=colour, linewidth=2, label=label)
    days = forecast.scenario.days
    axes.set(xlabel="Years", ylabel="Served devices still on their first battery", xlim=(0, None), ylim=(0, None))
    axes.set_title(f"Batteries alive, if each keeps its mean draw of the {days:,g}-day forecast")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.25)
    figure.legend(loc="outside lower center", frameon=False)
    return figure
