"""Lists of nodes, devices and candidate sites."""
