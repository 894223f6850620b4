"""The harvested spectrum: reclaims, limits and grants, and leaving what they take away."""
