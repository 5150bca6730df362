"""A network of donors, relays (IAB-nodes) and UEs, as objects and as arrays."""
