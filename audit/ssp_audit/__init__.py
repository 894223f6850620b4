"""Auditing a LoRaWAN network from a log of its uplinks, with the live service's learning and planner.

Start at `auditing.py`. docs/audit.md has the method.
"""
