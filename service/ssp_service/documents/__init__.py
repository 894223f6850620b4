"""The JSON that the service takes and gives, beyond states and allocations."""
