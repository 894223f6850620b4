"""A band or its channels, from sweeps and from the answers of spectrum databases."""
