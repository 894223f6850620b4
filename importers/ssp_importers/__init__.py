"""From the files that operators have to a state."""
