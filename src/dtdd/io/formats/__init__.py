"""File formats other than plain tables, one to a module."""
