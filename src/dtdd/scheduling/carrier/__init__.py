"""Scheduling on an NR carrier, with its guards, control signals and timing rules."""
