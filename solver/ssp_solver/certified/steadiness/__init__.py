"""Re-planning that changes few orders."""
