"""Gains for places that nobody has measured, each with its standard deviation."""

from ssp_documents.prediction import Accuracy, Prediction, TerrainOptions
from ssp_propagation.predicting import predict

__all__ = ["Accuracy", "Prediction", "TerrainOptions", "predict"]
