"""One view of each result: its figures, tables and sentences, for every format."""
