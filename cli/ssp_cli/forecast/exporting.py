"""Export a forecast as JSON, a CSV of the devices, a report or a plot, according to the file's extension."""

from pathlib import Path

from ssp_cli.exporting import csv_text
from ssp_cli.files import PICTURES, check_formats, check_picture, write_picture, write_text
from ssp_documents.forecast import DeviceForecast, Forecast
from ssp_documents.state import NetworkState

_ALONE_COLUMNS = {name: f"base_stations_alone_{name}" for name in DeviceForecast.model_fields if name != "id"}


def check_possible(outputs: list[Path]) -> None:
    """Reject outputs that cannot be written, before the forecast starts."""
    check_formats(outputs, (".json", ".csv", ".html", *PICTURES))
    for path in outputs:
        if path.suffix.lower() in PICTURES:
            check_picture(path, "-o")


def export(state: NetworkState, forecast: Forecast, path: Path) -> None:
    if path.suffix.lower() in PICTURES:
        from ssp_reports.plots.forecast import draw

        write_picture(path, draw(forecast))
    elif path.suffix.lower() == ".html":
        from ssp_cli.report import write_forecast

        write_forecast(state, forecast, path)
    else:
        write_text(path, _as_csv(forecast) if path.suffix.lower() == ".csv" else forecast.to_json(indent=1) + "\n")


def _as_csv(forecast: Forecast) -> str:
    alone = {
        device.id: {column: getattr(device, name) for name, column in _ALONE_COLUMNS.items()}
        for device in forecast.base_stations_alone.devices
    }
    rows = (device.model_dump() | alone[device.id] for device in forecast.devices)
    return csv_text([*DeviceForecast.model_fields, *_ALONE_COLUMNS.values()], rows)
