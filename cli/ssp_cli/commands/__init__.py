"""Each command's arguments and help. The work is done elsewhere."""
