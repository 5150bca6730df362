"""The schedulers. Other layers enter through `api`, and through `verify` for the independent check."""
