"""The uplink from devices to nodes: each device's best response to prices, and packing blocks into slots."""
