"""Compiled arithmetic that the schedulers, the NR fitting and the planner share."""
