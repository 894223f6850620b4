"""What a prediction of gains gives, and what it is worth."""

from ssp_documents.base import Document
from ssp_documents.state import NetworkState


class Accuracy(Document):
    """The error on readings that the model was not given."""

    readings: int
    square_m: float
    """The side of the squares that were held out."""
    error_db: float
    """Root mean square, with each square held out in turn."""
    reached: float
    """The share of held-out readings that were at least as strong as the level planned for `policy.reliability`."""
    receiver_error_db: float | None = None
    """With whole receivers held out, as a candidate site is. None if fewer than three have readings."""
    receiver_reached: float | None = None


class Prediction(Document):
    state: NetworkState
    """The given state, with `predicted_gains` and predicted `mesh.links`."""
    accuracy: Accuracy | None = None
    """None without a survey, or with one that is too small to test."""
    assumptions: list[str]
    warnings: list[str]
