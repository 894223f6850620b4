"""Write a result in the format that its file's name asks for."""

import math
import sys
from pathlib import Path

from ssp_cli import report
from ssp_cli.examples import as_text
from ssp_cli.files import PICTURES, write_picture, write_text
from ssp_documents.forecast import Forecast
from ssp_documents.quantities import DEFAULT_GAP, DEFAULT_TIME_LIMIT_S
from ssp_reports.formats.csv import as_csv
from ssp_reports.formats.maps import as_geojson, as_kml
from ssp_reports.views.allocation import AllocationView
from ssp_reports.views.assessment import AssessmentView
from ssp_reports.views.forecast import ForecastView
from ssp_reports.views.kinds import allocation_view
from ssp_reports.views.lorawan import LorawanView
from ssp_reports.views.placement import PlacementView
from ssp_solver import Allocation, Assessment, NetworkState, Placement
from ssp_solver.replanning.fallbacks import base_stations_alone

Result = Allocation | Assessment | Forecast | Placement
View = AllocationView | AssessmentView | ForecastView | PlacementView


def export(state: NetworkState, result: Result, path: Path, time_limit_s: float = math.inf) -> None:
    """A placement's state is the one as built. `time_limit_s` is for the solves that a report needs."""
    match path.suffix.lower(), _view(state, result):
        case ".csv", view:
            write_text(path, as_csv(view.sheet()))
        case ".geojson", AllocationView() | PlacementView() as view:
            if any(node.position and node.position.lat is None for node in state.nodes):
                print(f"Warning: {path} has positions in metres, which a map will take for degrees.", file=sys.stderr)
            write_text(path, as_geojson(view.features()))
        case ".kml", AllocationView() | PlacementView() as view:
            write_text(path, as_kml(view.features()))
        case ".html", PlacementView(placement=placement):
            report.write_placement(state, placement, path, time_limit_s)
        case ".html", LorawanView() as view:
            has_band, limit_s = view.allocation.band.usable_hz, min(time_limit_s, DEFAULT_TIME_LIMIT_S)
            alone = base_stations_alone(state, gap=DEFAULT_GAP, time_limit_s=limit_s) if has_band else None
            report.write(view.page(alone), path)
        case ".html", AssessmentView(assessment=assessment):
            report.write_assessment(state, assessment, path, time_limit_s)
        case ".html", ForecastView(forecast=forecast):
            report.write_forecast(state, forecast, path)
        case ending, ForecastView(forecast=forecast) if ending in PICTURES:
            from ssp_reports.plots.forecast import draw

            write_picture(path, draw(forecast))
        case _, PlacementView():
            write_text(path, as_text(state.to_dict()) + "\n")
        case _:
            write_text(path, result.to_json(indent=1) + "\n")


def _view(state: NetworkState, result: Result) -> View:
    if isinstance(result, Allocation):
        return allocation_view(state, result)
    if isinstance(result, Assessment):
        return AssessmentView(state, result)
    return ForecastView(state, result) if isinstance(result, Forecast) else PlacementView(state, result)
