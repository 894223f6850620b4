"""A network's state: posts, patches, reports and timers."""
