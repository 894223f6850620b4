"""`ssp-agent`, which applies a node's orders on a Linux router."""
