"""The controller's HTTP face: routes, errors, access, and the console's files."""
