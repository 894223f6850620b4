"""What an allocation means: its headline figures, what it changes, and what its prices say."""
