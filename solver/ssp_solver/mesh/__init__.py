"""Routing and scheduling on the mesh: send sets, the flow LP, paths and the schedule."""
