"""Check the statuses that solver libraries return. They report a refusal only there, and never raise."""

from typing import Any

from ssp_documents.errors import SolveError
from ssp_solver.backends.libraries import highspy


def refusal(library: str, what: str) -> SolveError:
    return SolveError(f"{library} refused {what}. Check the state for extreme gains, rates or weights.")


def check_highs(status: Any, what: str) -> None:
    """Raise on an error. A warning passes: HiGHS gives one when it rounds a coefficient below 1e-9 to zero."""
    if status == highspy.HighsStatus.kError:
        raise refusal("HiGHS", what)


def set_highs_options(highs: Any, **options: float) -> None:
    for name, value in options.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise SolveError(f"HiGHS refused the option {name} = {value}. Install a supported version of highspy.")


def run_highs(highs: Any) -> Any:
    """Solve, and return the model's status. That is `kSolveError` if the solve broke down numerically."""
    status, models = highs.run(), highspy.HighsModelStatus
    if status == highspy.HighsStatus.kError and highs.getModelStatus() == models.kNotset:
        # HiGHS refuses our thread count if the calling program has already run it with another. 0 accepts any.
        set_highs_options(highs, threads=0)
        status = highs.run()
    if highs.getModelStatus() in (models.kLoadError, models.kModelError):
        raise refusal("HiGHS", "the model")
    return models.kSolveError if status == highspy.HighsStatus.kError else highs.getModelStatus()
