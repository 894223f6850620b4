"""Simulated routers: a world that is the truth, agents that report it and obey, and a referee that keeps the score."""
