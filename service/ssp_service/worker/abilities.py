"""The work that a worker does for the what-ifs that need more than the solver."""

import signal
from collections.abc import Callable
from dataclasses import dataclass, replace

from ssp_documents.answers import PatchPreview
from ssp_documents.errors import InputError
from ssp_documents.forecast import Forecast, Scenario
from ssp_documents.patch import StatePatch
from ssp_documents.state import NetworkState
from ssp_service.errors import NotFoundError
from ssp_service.live import Networks, Store
from ssp_service.live.copies import copy_network
from ssp_service.planning.previews import preview_patch
from ssp_service.settings import Limits, Planning

Forecaster = Callable[[NetworkState, Scenario], Forecast]


class _OutOfTime(BaseException):
    """Not an `Exception`, so that no handler inside the forecast catches it."""


@dataclass(frozen=True)
class WorkerAbilities:
    store: Store
    planning: Planning
    forecaster: Forecaster | None

    def preview(self, network: str, patch: StatePatch, limits: Limits, time_limit_s: float) -> PatchPreview:
        try:
            copy = Networks(copy_network(self.store.connection, network), limits)
        except NotFoundError as missing:
            raise InputError.at("network", str(missing)) from None
        planning = replace(self.planning, time_limit_s=min(self.planning.time_limit_s, time_limit_s))
        return preview_patch(copy, network, patch, planning)

    def forecast(self, state: NetworkState, scenario: Scenario, time_limit_s: float) -> Forecast:
        """An alarm interrupts the forecast, even within a solve. Call this on the main thread."""
        if self.forecaster is None:
            raise InputError.at("", "This worker cannot forecast. Start workers with `ssp worker`.")
        signal.signal(signal.SIGALRM, _interrupt)
        try:
            signal.setitimer(signal.ITIMER_REAL, time_limit_s)
            return self.forecaster(state, scenario)
        except _OutOfTime:
            fix = "Ask for fewer days or runs, raise time_limit_s, or use `ssp forecast --time-limit`."
            raise InputError.at("time_limit_s", f"The forecast did not finish in {time_limit_s:g} s. {fix}") from None
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)


def _interrupt(*_: object) -> None:
    raise _OutOfTime
