"""Compare `plan --cheapest` with brute force over every subset of sites and every tree on it.

The cases have rain, coupling, second parents and limits on hops, alone and together.

Run: ./run python benchmarks/tiny_selections.py --cases 200
"""

import argparse
import collections
import functools
import itertools
import math
import random
import sys
import warnings

import dtdd

RADIO = {"line_of_sight": "always", "shadowing": False, "station_array": "4x4", "ue_array": "2x2"}


def draw(seed):
    """Return sites, with two or three points, and the options of a plan."""
    rng = random.Random(seed)
    side_m = rng.choice([250, 400, 600])
    target_mbps = rng.choice([60, 150, 300])

    def site(name, role, east, **columns):
        return {
            "id": name,
            "role": role,
            "x_m": round(side_m * rng.uniform(*east)),
            "y_m": rng.randrange(200),
            **columns,
        }

    sites = [site(f"d{i}", "donor", (0, 0.3), cost=rng.randrange(60, 100)) for i in range(rng.choice([1, 2]))]
    sites += [site(f"r{i}", "relay", (0.3, 0.8), cost=rng.randrange(10, 40)) for i in range(4 - len(sites))]
    for i in range(rng.choice([2, 2, 3])):
        targets = {"dl_min_mbps": round(target_mbps * rng.uniform(0.6, 1.6)), "ul_min_mbps": rng.choice([0, 20, 50])}
        sites.append(site(f"u{i}", "ue", (0.6, 1), **targets))
    features = seed % 7 + 1  # A bit for each.
    options = {
        "rain_mm_h": rng.choice([40, 100]) if features & 1 else None,
        "coupling": "geometry" if features & 2 else "none",
        "second_parent": bool(features & 4),
        "max_hops": rng.choice([None, None, 2]),
    }
    return sites, options


class BruteForce:
    """Judges each tree by `solve`, on links that are each taken from a plan in which that parent is pinned."""

    def __init__(self, sites, options):
        self.sites = {site["id"]: site for site in sites}
        self.options = options
        self.points = [site["id"] for site in sites if site["role"] == "ue"]
        self.linked = functools.cache(self._linked)
        self.meets_targets = functools.cache(self._meets_targets)

    def _linked(self, child, parent):
        """A network in which a child has a parent, in any rain."""
        rows = [{**site, "cost": None, "dl_min_mbps": None, "ul_min_mbps": None} for site in self.sites.values()]
        pins = {parent: "d0"} if parent.startswith("r") else {}
        rows = [row | {"parent": (pins | {child: parent}).get(row["id"])} for row in rows]
        plan = dtdd.plan(rows, radio=RADIO, coupling="none", effort=0, rain_mm_h=self.options["rain_mm_h"])
        return plan.rain.network if plan.rain else plan.network

    def _node(self, name, parent):
        network = self.linked(name, parent)
        targets = {key: value for key, value in self.sites[name].items() if key.endswith("min_mbps")}
        return network.replace(name, alternatives=(), **targets)[name]

    def _hops(self, parent_of, name):
        for hops in range(len(parent_of) + 1):
            if name not in parent_of:
                return hops
            name = parent_of[name]
        return math.inf

    def _is_tree(self, parent_of):
        if any(self._hops(parent_of, name) > (self.options["max_hops"] or 99) for name in parent_of):
            return False
        nodes = [self.linked(name, parent)[name] for name, parent in parent_of.items()]
        return all(node.parent == parent_of[node.id] and node.dl_capacity_mbps for node in nodes)

    def _meets_targets(self, donors, parents):
        if not self._is_tree(dict(parents)):
            return False
        whole = self.linked(*parents[0])
        network = dtdd.Network(
            [*map(whole.__getitem__, donors), *itertools.starmap(self._node, parents)], whole.channel
        )
        try:
            schedule = dtdd.solve(network, coupling=self.options["coupling"], tolerance=0.5)
        except dtdd.InfeasibleError:
            return False
        return not any(getattr(network[flow.ue], f"{flow.direction}_min_mbps") for flow in schedule.outage)

    def _has_second_parent(self, donors, relays, parent_of, relay):
        others = (station for station in (*donors, *relays) if station not in (relay, parent_of[relay]))
        return any(self.meets_targets(donors, tuple((parent_of | {relay: other}).items())) for other in others)

    def works(self, built):
        """Whether any tree on some sites serves every point."""
        donors = tuple(name for name in built if self.sites[name]["role"] == "donor")
        relays = [name for name in built if name not in donors]
        for parents in itertools.product(built, repeat=len(relays) + len(self.points)):
            parent_of = dict(zip(relays + self.points, parents, strict=True))
            if not self.meets_targets(donors, tuple(parent_of.items())):
                continue
            exposed = (relay for relay in relays if not self._has_second_parent(donors, relays, parent_of, relay))
            if not self.options["second_parent"] or not any(exposed):
                return True
        return False

    def least_cost(self):
        """The cost of the cheapest subset that serves every point, or None."""
        cost_of = {name: site["cost"] for name, site in self.sites.items() if "cost" in site}
        subsets = [built for size in range(len(cost_of)) for built in itertools.combinations(cost_of, size + 1)]
        priced = sorted((sum(map(cost_of.get, built)), built) for built in subsets)
        return next((cost for cost, built in priced if self.works(built)), None)


def compare(seed):
    """Return the least cost by brute force, and how the plan differs from it, or None."""
    sites, options = draw(seed)
    with warnings.catch_warnings(action="ignore", category=dtdd.DtddWarning):
        least_cost = BruteForce(sites, options).least_cost()
        try:
            selection = dtdd.plan(sites, cheapest=True, radio=RADIO, **options).selection
        except dtdd.InfeasibleError:
            selection = None
    cost = selection.cost if selection and not selection.unserved else None
    if cost != least_cost:
        return least_cost, f"it serves all for {cost}"
    return least_cost, f"its bound is {selection.cost_bound}" if cost and selection.cost_bound > cost else None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    options = parser.parse_args()
    counts = collections.Counter()
    for seed in range(options.first, options.first + options.cases):
        least_cost, difference = compare(seed)
        counts["no build serves all" if least_cost is None else "all served"] += 1
        counts["differences"] += bool(difference)
        if difference:
            print(f"seed {seed}, {draw(seed)[1]}: brute force gives {least_cost}; {difference}", flush=True)
    print(dict(counts))
    sys.exit(counts["differences"] > 0)


if __name__ == "__main__":
    main()
