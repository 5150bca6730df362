"""Monte Carlo studies, the paper's among them."""
