"""Solves, placements and assessments that publish nothing."""
