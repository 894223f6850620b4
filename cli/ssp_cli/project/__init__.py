"""`ssp plan`: from a project file, through the steps that the other commands take one by one, to a report."""
