"""Checks for the mesh model in which interference adds up."""
