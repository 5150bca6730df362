"""Lower bounds on the cost of a build, and the integer program."""
