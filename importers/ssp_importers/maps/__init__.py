"""Map formats and coordinate systems: shapefiles, GeoPackages, KML and GPX."""
