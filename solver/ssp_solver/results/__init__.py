"""Writing a plan down as an allocation, with its reasons and warnings."""
