"""Build a network state from operators' site lists, surveys, sweeps and database answers."""
