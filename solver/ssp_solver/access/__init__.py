"""The access half: what a device can choose at given prices, and how the blocks fit into slots."""
