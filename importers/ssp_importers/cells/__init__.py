"""What the text of one cell means: a heading, a number, a coordinate or an id."""
