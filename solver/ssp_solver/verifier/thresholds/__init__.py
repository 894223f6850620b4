"""Checks for the paper's mesh model."""
