"""Scheduling frame after frame, for a controller or a simulation."""
