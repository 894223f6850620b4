"""The kinds of what-if. The API imports this module to validate requests, so only `run` may load a solver."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import ClassVar, Self

from ssp_documents.association import read_association
from ssp_documents.base import Document
from ssp_documents.patch import StatePatch
from ssp_documents.requests import (
    AssessmentRequest,
    ForecastRequest,
    PatchPreviewRequest,
    PlacementRequest,
    SolveRequest,
)
from ssp_service.intake.sizes import check_pairs, with_slots_limited
from ssp_service.settings import Limits
from ssp_service.what_ifs.protocol import Abilities, WhatIf
from ssp_solver import InputError, NetworkState, assess, place, solve
from ssp_solver.placement.aim import Aim
from ssp_solver.placement.grid import with_grid
from ssp_solver.placing import check_placeable, with_routers_at
from ssp_solver.schemes import checked


class Solving(SolveRequest):
    kind: ClassVar[str] = "solve"
    result: ClassVar[str] = "allocation"

    def within(self, limits: Limits) -> Self:
        read_association(self.state, self.association or {})
        return self.model_copy(update={"state": with_slots_limited(self.state, limits)})

    def run(self, time_limit_s: float, worker: Abilities) -> Mapping[str, Document]:
        found = solve(
            self.state,
            method=self.method,
            options=self.options,
            gap=self.gap,
            time_limit_s=time_limit_s,
            association=self.association,
        )
        return {self.result: checked(self.state, found)}


class Placing(PlacementRequest):
    kind: ClassVar[str] = "placement"
    result: ClassVar[str] = "placement"

    def within(self, limits: Limits) -> Self:
        try:
            check_placeable(state := self._with_sites(), self.budget)
        except InputError as refusal:
            raise _with_request_fields(refusal) from None
        self._aim().check(state)
        check_pairs(state, limits)
        return self.model_copy(update={"state": with_slots_limited(self.state, limits)})

    def run(self, time_limit_s: float, worker: Abilities) -> Mapping[str, Document]:
        state = self._with_sites()
        placement = place(state, **asdict(self._aim()), time_limit_s=time_limit_s)
        return {self.result: placement, "state": with_routers_at(state, placement.chosen, placement.base_stations)}

    def _aim(self) -> Aim:
        return Aim(**{field.name: getattr(self, field.name) for field in fields(Aim)})

    def _with_sites(self) -> NetworkState:
        return self.state if self.grid_m is None else with_grid(self.state, self.grid_m)


class Assessing(AssessmentRequest):
    kind: ClassVar[str] = "assessment"
    result: ClassVar[str] = "assessment"

    def within(self, limits: Limits) -> Self:
        return self.model_copy(update={"state": with_slots_limited(self.state, limits)})

    def run(self, time_limit_s: float, worker: Abilities) -> Mapping[str, Document]:
        return {self.result: assess(self.state, time_limit_s=time_limit_s)}


class Forecasting(ForecastRequest):
    kind: ClassVar[str] = "forecast"
    result: ClassVar[str] = "forecast"

    def within(self, limits: Limits) -> Self:
        self.scenario.check_suits(self.state)
        return self.model_copy(update={"state": with_slots_limited(self.state, limits)})

    def run(self, time_limit_s: float, worker: Abilities) -> Mapping[str, Document]:
        return {self.result: worker.forecast(self.state, self.scenario, time_limit_s)}


class Previewing(PatchPreviewRequest):
    kind: ClassVar[str] = "patch_preview"
    result: ClassVar[str] = "preview"

    limits: Limits = Limits()
    """The API sets these to its own. A patch is checked against them, and a worker does not know them."""

    def within(self, limits: Limits) -> Self:
        StatePatch.parse(self.patch)
        return self.model_copy(update={"limits": limits})

    def run(self, time_limit_s: float, worker: Abilities) -> Mapping[str, Document]:
        return {self.result: worker.preview(self.network, StatePatch.parse(self.patch), self.limits, time_limit_s)}


def _with_request_fields(refusal: InputError) -> InputError:
    """Translate the solver's error to the request's field names."""
    field = refusal.mistakes[0].field
    field = {"budget": "budget", "grid": "grid_m"}.get(field, f"state.{field}")
    return InputError.at(field, str(refusal).replace("`ssp place --grid 500`", '"grid_m": 500'))


_ALL: list[type[WhatIf]] = [Solving, Placing, Assessing, Forecasting, Previewing]
KINDS: dict[str, type[WhatIf]] = {what.kind: what for what in _ALL}
