"""Coordinate systems, layers of features, and the positions in a table."""
