"""Reading and writing every format."""
