"""Compiled tests of line of sight."""
