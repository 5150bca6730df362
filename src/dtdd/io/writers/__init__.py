"""From dtdd's objects to files, each written whole or not at all."""
