"""Checks against Debian's ns-3, through small programs of our own that are compiled on first use."""
