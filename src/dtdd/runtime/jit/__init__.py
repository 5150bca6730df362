"""Running kernels as Python, compiling them with numba, and caching the machine code."""
