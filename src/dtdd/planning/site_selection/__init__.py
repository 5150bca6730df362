"""Which sites to build. docs/selection.md describes the method."""
