"""Where requests do their work, so that none of it holds up a report. Nothing here imports FastAPI."""
