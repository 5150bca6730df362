"""From a link's SINR to its capacity."""
