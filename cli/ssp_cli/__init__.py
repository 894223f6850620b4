"""The `ssp` command: arguments, output and process supervision."""
