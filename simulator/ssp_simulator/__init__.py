"""Simulated routers: a ground-truth world, an agent for each node, and a referee that scores the run."""
