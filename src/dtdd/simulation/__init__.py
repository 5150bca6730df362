"""Traffic and blockage over time, and the interference audit."""
