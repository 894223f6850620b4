"""Gains for places that nobody has measured, each with its standard deviation."""
