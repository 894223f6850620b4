"""Solving a live network, and proposing the result to the store."""
