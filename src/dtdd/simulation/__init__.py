"""Traffic, queues and blockage over time."""
