"""The physical mesh: interference adds up, and each send has a mode and a channel."""
