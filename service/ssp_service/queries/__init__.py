"""Read-only work that the API asks for: whole states and allocations, explanations, and change notifications."""
