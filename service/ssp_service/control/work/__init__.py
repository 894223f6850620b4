"""Workers' tasks and results, and pauses."""
