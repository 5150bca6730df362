"""Frozen networks, frames and schedules, and the errors. Imports nothing else from dtdd."""
