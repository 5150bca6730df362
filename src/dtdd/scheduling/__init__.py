"""The schedulers. They take objects, and never open a file."""
