"""What the exact method is compared with: the paper's greedy and brute force, and LTE."""
