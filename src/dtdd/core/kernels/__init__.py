"""Numeric kernels that several solvers share, among them the interior-point method."""
