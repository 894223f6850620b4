"""A job that publishes nothing. All kinds share one lane, one set of limits, and one kind of record."""

from collections.abc import Mapping
from typing import ClassVar, Protocol, Self

from ssp_documents.answers import PatchPreview
from ssp_documents.base import Document
from ssp_documents.forecast import Forecast, Scenario
from ssp_documents.patch import StatePatch
from ssp_documents.state import NetworkState
from ssp_service.settings import Limits


class Abilities(Protocol):
    """What a worker offers a job beyond the solver. Each raises `InputError` if the job cannot be done."""

    def preview(self, network: str, patch: StatePatch, limits: Limits, time_limit_s: float) -> PatchPreview: ...

    def forecast(self, state: NetworkState, scenario: Scenario, time_limit_s: float) -> Forecast: ...


class WhatIf(Protocol):
    kind: ClassVar[str]
    result: ClassVar[str]
    """The name of the outcome's part that is returned with the job's status."""

    @property
    def time_limit_s(self) -> float: ...

    @classmethod
    def parse(cls, data: object, /) -> Self: ...

    def to_json(self) -> str: ...

    @property
    def model_fields_set(self) -> set[str]: ...

    def within(self, limits: Limits) -> Self:
        """Return the request capped to these limits. Raise `InputError` if it cannot run, so that it is not queued."""

    def run(self, time_limit_s: float, worker: Abilities) -> Mapping[str, Document]:
        """Do the work, and return the parts of the outcome by name."""
