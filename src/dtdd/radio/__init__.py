"""From positions to capacities: propagation, antennas, link budgets and interference."""
