"""Checks a LoRaWAN allocation. It shares the state's arrays and the model's constants with the planner, and no more."""

from ssp_solver.lorawan.verifier.claims import check

__all__ = ["check"]
