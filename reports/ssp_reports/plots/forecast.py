"""Plot how many first batteries are still alive against time, on each side of a forecast."""

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ssp_documents.forecast import Forecast
from ssp_documents.units import counted
from ssp_reports.plots.axes import BLUE, ORANGE
from ssp_reports.views.forecast import others
from ssp_reports.views.outcomes import batteries_alive

_STYLES = {"base_stations_alone": (ORANGE, "--"), "default_rule": ("black", ":")}


def draw(forecast: Forecast) -> Figure:
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    sides = [(other.outcome, other.title, *_STYLES[other.field]) for other in others(forecast)]
    for outcome, name, colour, line in (
        (forecast, "Our plan" if forecast.default_rule else "With the mesh", BLUE, "-"),
        *sides,
    ):
        label = f"{name}: {outcome.battery_changes_per_year:,.2f} changes a year"
        if outcome.under_90_percent is not None:
            label += f", and {counted(outcome.under_90_percent, 'device')} delivering under 90%"
        elif outcome.never_served:
            label += f", without {counted(outcome.never_served, 'device')} never served"
        axes.step(*batteries_alive(outcome), line, where="post", color=colour, linewidth=2, label=label)
    days = forecast.scenario.days
    axes.set(xlabel="Years", ylabel="Served devices still on their first battery", xlim=(0, None), ylim=(0, None))
    axes.set_title(f"Batteries alive, if each keeps its mean draw of the {days:,g}-day forecast")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.25)
    figure.legend(loc="outside lower center", frameon=False)
    return figure
