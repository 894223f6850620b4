"""Figures drawn with matplotlib, which is optional."""
