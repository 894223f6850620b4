"""Gains for places that nobody has measured, each with its standard deviation."""

from ssp_documents.prediction import Accuracy, Prediction
from ssp_propagation.predicting import predict

__all__ = ["Accuracy", "Prediction", "predict"]
