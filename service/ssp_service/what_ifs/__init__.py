"""Jobs that publish nothing: solves, placements, assessments, forecasts and previews of patches."""
