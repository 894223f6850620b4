"""Where records are kept: in Redis, or for virtual time, in memory. It knows no rule. See docs/storage.md."""
