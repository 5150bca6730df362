"""The baselines for the exact method: the paper's greedy and exhaustive searches, and LTE's static frames."""
