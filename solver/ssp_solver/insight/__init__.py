"""Summarise and explain an allocation: headline figures, bottlenecks, and each device's alternatives."""
