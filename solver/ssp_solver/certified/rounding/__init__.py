"""Round the fractional optimum to whole devices, sub-channels and slots."""
