"""The controller: everything in Redis, re-planning in workers. Its public face is the HTTP API, not this package."""
