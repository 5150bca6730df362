"""An NR schedule as F1AP's and RRC's structures, or as a gNB's configuration."""
