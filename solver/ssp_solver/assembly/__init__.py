"""From each device's node, sub-channel count and rate to a finished allocation. Shared by both methods."""
