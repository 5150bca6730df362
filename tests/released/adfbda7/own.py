def halves(network, slots):
    """The donor sends first, and its relays do the opposite."""
    first = "T" * (slots // 2) + "R" * (slots - slots // 2)
    return {name: first[::-1] if network[name].parent else first for name in network.stations}
