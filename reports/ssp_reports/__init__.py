"""Present results as text, CSV, GeoJSON, KML, HTML and plots. Nothing here writes a file."""
