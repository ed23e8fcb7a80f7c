"""Vectors and a radius in, candidate rows out. Nothing here knows about chemistry."""
