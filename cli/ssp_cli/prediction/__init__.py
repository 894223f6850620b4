"""How `ssp predict` shows its result."""
