"""The length of the access frame: what another would give, and picking the best."""
