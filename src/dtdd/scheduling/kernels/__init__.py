"""The compiled parts of the schedulers."""
