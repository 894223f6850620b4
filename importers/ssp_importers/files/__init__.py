"""Open users' files: pipes, archives and encodings, and name the formats that are not read."""
