"""The exact method for links that do not interfere: slot counts, packing and band shares."""
