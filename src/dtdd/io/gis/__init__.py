"""Coordinate systems, and the positions in a table."""
