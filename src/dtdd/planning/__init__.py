"""Random drops, candidate links and the choice of tree."""
