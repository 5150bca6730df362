"""Kernels that turn queues into a frame's demands."""
