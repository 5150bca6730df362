"""Tables as people save them: cells, headers, numbers and units."""
