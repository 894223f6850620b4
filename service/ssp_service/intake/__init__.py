"""Checking what clients send before it is stored: its size, its form and the sender's rights."""
