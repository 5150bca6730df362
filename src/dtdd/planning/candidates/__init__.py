"""The links that a tree could use, from the radio model or from the user's table."""
