"""A schedule, its rows, and the figures that follow from it."""
