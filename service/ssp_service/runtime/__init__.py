"""Logs, metrics and child processes."""
