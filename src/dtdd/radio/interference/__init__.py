"""The solvers' one model of interference: the INR of each pair of links, and SINR and rate from it."""
