"""Estimate and choose the length of the access frame."""
