"""The interference model in the form that kernels use."""
