"""Which sites to build: capacitated facility location with multi-hop backhaul. docs/selection.md has the method."""
