"""What a prediction of gains gives, and what it is worth."""

from ssp_documents.base import Document
from ssp_documents.provenance import Accuracy
from ssp_documents.state import NetworkState

__all__ = ["Accuracy", "Prediction"]


class Prediction(Document):
    state: NetworkState
    """The given state, with `predicted_gains`, predicted `mesh.links` and their `provenance`."""
    accuracy: Accuracy | None = None
    """None without a survey, or with one that is too small to test."""
    assumptions: list[str]
    warnings: list[str]
