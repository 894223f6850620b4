"""Turn what a view holds into the text of a file. A format works out no figure."""
