"""Any supported file as a table with recognised columns."""
