"""Choosing where to build: a p-median problem in which every site needs a way to a base station."""
