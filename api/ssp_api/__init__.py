"""The controller's HTTP interface: routes, errors, access, and the console's files."""
