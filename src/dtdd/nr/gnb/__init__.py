"""Open-source gNBs: the frames that each starts with, and what it grants in them."""
