"""The version of dtdd."""

__version__ = "0.3.0"
