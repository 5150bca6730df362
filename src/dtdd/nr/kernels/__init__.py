"""Numba kernels that round a schedule to whole PRBs or symbols."""
