"""Random networks, as in the paper."""
