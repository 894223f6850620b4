"""The `provenance` section of a state: where its predicted gains came from."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ssp_documents.base import Document, Input, Whole
from ssp_documents.messages import FieldError
from ssp_documents.nodes import Position

NO_SURVEY = "There is no survey, so the error could not be measured, and the standard deviations are assumed."
_MOST_CELLS_A_SIDE = 200
_Row = Annotated[list[Annotated[int, Field(ge=-20_000, le=30_000)] | None], Field(min_length=2)]


class Accuracy(Document):
    """The error on readings that the model was not given."""

    readings: int
    square_m: float
    """The side of the squares that were held out."""
    error_db: float
    """Root mean square, with each square held out in turn. It is the median of the splits."""
    split_errors_db: list[float] = []
    """The same for each way in which the map was cut into squares."""
    reached: float
    """The share of held-out readings that were at least as strong as the level planned for `policy.reliability`."""
    receiver_error_db: float | None = None
    """With whole receivers held out, as a candidate site is. None if fewer than three have readings."""
    receiver_reached: float | None = None


class Relief(Input):
    """A coarse copy of the terrain, to draw under a map. No gain depends on it."""

    south_west: Position
    north_east: Position
    heights_m: Annotated[list[_Row], Field(min_length=2)]
    """Evenly spaced from corner to corner, in rows from south to north. null where no file has a height."""

    @model_validator(mode="after")
    def _is_a_small_rectangle(self) -> Self:
        widths = {len(row) for row in self.heights_m}
        if len(widths) > 1 or max(*widths, len(self.heights_m)) > _MOST_CELLS_A_SIDE:
            shape = f"needs rows of one length, and at most {_MOST_CELLS_A_SIDE} heights a side"
            raise FieldError(("heights_m",), f"{shape}. Predict again, or remove provenance.relief.")
        return self


class Provenance(Input):
    """Written by a prediction, for reports to quote. Planning ignores it, and the service does not keep it."""

    terrain: list[str] = []
    """The names of the terrain files."""
    survey: str | None = None
    """The survey's name, if it came from a file."""
    readings: Whole = 0
    """The measured gains that were learnt from."""
    accuracy: Accuracy | None = None
    gains: Whole = 0
    """How many gains of devices were predicted."""
    extrapolated_gains: Whole = 0
    """Those far from any reading, or at a distance or a height that the survey lacks."""
    extrapolated_devices: Whole = 0
    """The devices whose every predicted gain is extrapolated."""
    assumptions: list[str] = []
    warnings: list[str] = []
    relief: Relief | None = None
