"""The compiled parts of site selection: simulated annealing, and the knapsacks of the Lagrangian bound."""
