"""Signal surveys and uplink logs, reduced to a gain for each pair."""
