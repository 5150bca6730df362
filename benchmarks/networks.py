"""Seeded networks for the benchmarks, the soak and the tests."""

import random

import numpy as np

import dtdd


def _capacity(rng, low, high):
    return low * (high / low) ** rng.random()


def tree(seed, relays, ues, hops, donors=1):
    """Full-buffer trees like a planner's: strong backhaul, access over two decades, weaker uplinks."""
    rng, nodes = random.Random(seed), []
    for donor in range(donors):
        depth = {f"d{donor}": 0}
        nodes.append(dtdd.Node(f"d{donor}", "donor"))
        for i in range(relays):
            # The first relays form a chain, so that the tree has its full depth. A UE's link is the last hop.
            parent = list(depth)[-1] if i < hops - 1 else rng.choice([s for s in depth if depth[s] < hops - 1])
            name, capacity = f"r{donor}-{i}", _capacity(rng, 2000, 9000)
            depth[name] = depth[parent] + 1
            nodes.append(dtdd.Node(name, "relay", parent, capacity, capacity * rng.uniform(0.8, 1.1)))
        stations = list(depth)
        for i in range(ues):
            capacity = _capacity(rng, 80, 8000)
            nodes.append(
                dtdd.Node(f"u{donor}-{i}", "ue", rng.choice(stations), capacity, capacity * rng.uniform(0.1, 0.9))
            )
    return dtdd.Network(nodes)


def columns(network):
    """As a user would hold it: lists of text, and arrays of numbers with NaN for a blank."""
    rows = network.to_dict()["nodes"]
    names = dict.fromkeys(("id", "role", "parent", *(name for row in rows for name in row)))
    values = {name: [row.get(name) for row in rows] for name in names if not name.endswith(("budget", "alternatives"))}
    return {
        name: own if name in ("id", "role", "parent", "multiplexing") else np.array(own, float)
        for name, own in values.items()
    }


def awkward(seed, most_relays=8, most_ues=16, guarantees=True):
    """Chains, stars, idle relays, one-way traffic, ties, outage, demands and nine decades of capacity."""
    rng = random.Random(seed)
    shape = rng.choice(["chain", "star", "tree", "tree"])
    spread = rng.choice([(1000, 1000), (500, 5000), (500, 5000), (10, 10000), (1e-3, 1e6)])
    traffic = rng.choice(["both", "both", "dl", "ul", "mixed"])
    weighted, capped, promised, mixed = (rng.random() < share for share in (0.4, 0.3, 0.25, 0.15))
    only_leaves = rng.random() < 0.3  # With no UE to fill the gaps, backhaul is hard to pack.

    def capacity():
        return 0.0 if rng.random() < 0.01 else _capacity(rng, *spread)

    nodes = [dtdd.Node(f"d{i}", "donor") for i in range(2 if rng.random() < 0.1 else 1)]
    weakest = {node.id: [1e9, 1e9] for node in nodes}
    for i in range(rng.randint(0, most_relays)):
        parent = {"chain": nodes[-1], "star": nodes[0], "tree": rng.choice(nodes)}[shape].id
        link = (capacity(), capacity())
        rule = rng.choice(["fdm", "tdm", "sdm"]) if mixed else None
        nodes.append(dtdd.Node(f"r{i}", "relay", parent, *link, multiplexing=rule))
        weakest[f"r{i}"] = list(map(min, weakest[parent], link))
    leaves = [node.id for node in nodes if all(other.parent != node.id for other in nodes)]
    ues = rng.randint(1, most_ues)
    for i in range(ues):
        parent = rng.choice(leaves if only_leaves else list(weakest))
        link, columns = (capacity(), capacity()), {}
        for way, most in zip(("dl", "ul"), map(min, weakest[parent], link), strict=True):
            on = traffic in ("both", way) or (traffic == "mixed" and rng.random() < 0.6)
            columns[f"{way}_weight"] = (_capacity(rng, 0.1, 10) if weighted else 1.0) if on else 0.0
            least = most / ues * rng.uniform(0.01, 0.6) if promised and rng.random() < 0.4 else 0.0
            columns[f"{way}_min_mbps"] = least = least if on and guarantees else 0.0
            if capped and most > 0 and rng.random() < 0.6:
                columns[f"{way}_demand_mbps"] = max(most / ues * _capacity(rng, 0.02, 2), least)
        nodes.append(dtdd.Node(f"u{i}", "ue", parent, *link, **columns))
    return dtdd.Network(nodes)
