"""The version of dtdd."""

__version__ = "0.2.0"
