"""Buildings, terrain, and line of sight among them."""
