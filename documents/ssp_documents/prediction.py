"""What a prediction of gains gives, and what it is worth."""

from typing import Literal

from ssp_documents.base import Document, Input, Number
from ssp_documents.provenance import Accuracy
from ssp_documents.state import NetworkState

__all__ = ["Accuracy", "Prediction", "TerrainOptions"]

TerrainUnit = Literal["m", "ft", "dm", "cm"]
Voids = Literal["fill", "sea"]
BelowSeaLevel = Literal["land", "sea"]


class TerrainOptions(Input):
    """Settles what terrain files leave unclear."""

    terrain_unit: TerrainUnit | None = None
    """Of the heights in files that declare none."""
    nodata: Number | None = None
    """A stored value that means no height, besides those that the files declare."""
    voids: Voids = "fill"
    """What lies where no file has a height: ground like that around it, or the sea."""
    below_sea_level: BelowSeaLevel | None = None
    """What ground at or below 0 m is. By default it is land where a site stands on it, and elsewhere sea."""


class Prediction(Document):
    state: NetworkState
    """The given state, with `predicted_gains`, predicted `mesh.links` and their `provenance`."""
    accuracy: Accuracy | None = None
    """None without a survey, or with one that is too small to test."""
    assumptions: list[str]
    warnings: list[str]
