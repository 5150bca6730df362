"""F1AP and RRC export."""
