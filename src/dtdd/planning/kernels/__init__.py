"""Numba code for choosing a tree."""
