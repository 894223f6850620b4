"""Linear programmes that grow and shrink between solves, on GLOP or HiGHS."""
