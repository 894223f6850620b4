"""Running, repairing and backing up the embedded Valkey server."""
