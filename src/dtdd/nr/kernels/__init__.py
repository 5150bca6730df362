"""Numba code for fitting a schedule to a carrier."""
