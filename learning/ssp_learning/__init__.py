"""Learning a LoRaWAN device's links from its uplinks, for the live service and for audits alike. No I/O and no clock.

`tallies` counts what is heard and missed, `estimate` turns that into the fields of a state, and `review` says when the
state should change. docs/learning.md has the method.
"""
