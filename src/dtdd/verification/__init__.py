"""The independent check of a schedule. It shares no SINR, rate or scheduling code with the solvers."""
