"""Threads and processes that run requests' work, so that none of it delays a report. Nothing here imports FastAPI."""
