"""The schedulers and the independent check."""
