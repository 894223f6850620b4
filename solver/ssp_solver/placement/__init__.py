"""Choosing where to build routers: a p-median problem in which every site needs a way to a base station."""
