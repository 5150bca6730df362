"""A scheduler and a policy of one's own, for `dtdd study` and `dtdd simulate`."""


def alternate(network, slots):
    """Each donor transmits for half the frame, and each relay does the opposite of its parent."""
    modes = {}
    for name in network.stations:
        node, hops = network[name], 0
        while node.parent is not None:
            node, hops = network[node.parent], hops + 1
        first, second = "RT" if hops % 2 else "TR"
        modes[name] = first * (slots // 2) + second * (slots - slots // 2)
    return modes


def alternate_each_frame(state):
    return alternate(state.network, state.slots)
