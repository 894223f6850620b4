"""Find a table's position columns, and read each row's position."""
