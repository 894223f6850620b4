"""Show and export an assessment."""
