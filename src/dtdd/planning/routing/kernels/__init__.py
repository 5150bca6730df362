"""The compiled parts of routing."""
