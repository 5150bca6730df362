"""What stands in a link's way: buildings, terrain and surface models."""
