"""The compiled search for a build, and its bound."""
