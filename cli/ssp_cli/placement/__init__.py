"""Present a placement as text, files and a plot."""
