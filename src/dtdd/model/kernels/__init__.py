"""Kernels on a donor tree's arrays."""
