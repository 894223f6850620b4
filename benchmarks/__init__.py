"""`make bench`: the manual's figures."""
