"""Bounds that count interference, for components whose activation sets are too many to list."""
