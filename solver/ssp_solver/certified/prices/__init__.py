"""Dual prices and their bound, by column generation."""
