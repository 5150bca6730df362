"""Errors, limits, units, options, text and tables: the tools that every layer uses."""
