"""The mesh half: what can send together and how fast; the flow LP, paths and the schedule."""
