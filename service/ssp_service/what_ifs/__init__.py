"""Solves and placements that publish nothing."""
