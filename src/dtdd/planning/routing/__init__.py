"""Choosing each node's parent, and bounding what any other choice could give."""
