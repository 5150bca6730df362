"""Choose the solvers that a request needs, and run them."""
