"""What a plan may have beside its site list: subscribers, roofs, a boundary, and the nodes of an earlier plan."""
