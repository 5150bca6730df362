"""Plan tiny cases with limits, pins, guarantees and max-min, and compare with scheduling every tree.

Run: ./run python benchmarks/tiny_plans.py --cases 300
"""

import argparse
import collections
import contextlib
import dataclasses
import itertools
import random
import tempfile
import warnings
from pathlib import Path

import dtdd


def case(seed, relays=3, ues=4):
    """The sites, each child's capacities by parent, and the arguments of `plan`."""
    rng = random.Random(seed)
    stations = ["d0", *(["d1"] if rng.random() < 0.2 else []), *(f"r{i}" for i in range(relays))]
    links = collections.defaultdict(dict)
    for one, other in itertools.combinations(stations, 2):
        if other[0] == "r" and rng.random() < 0.7:
            links[other][one] = (capacity := rng.randint(1000, 6000), capacity)
            if one[0] == "r":
                links[one][other] = links[other][one]
    sites = [dtdd.Node(name, "donor" if name[0] == "d" else "relay") for name in stations]
    for name in (f"u{i}" for i in range(ues)):
        for parent in rng.sample(stations, rng.randint(1, 3)):
            links[name][parent] = (capacity := rng.randint(300, 7000), int(capacity * rng.uniform(0.2, 0.9)))
        pin = rng.choice(list(links[name])) if rng.random() < 0.1 else None
        sites.append(dtdd.Node(name, "ue", pin, dl_min_mbps=rng.randint(50, 450) if rng.random() < 0.2 else 0))
    options = {
        "max_children": rng.choice([None, 2, 2, 3]),
        "max_hops": rng.choice([None, None, 2, 3]),
        "fairness": rng.choice(["proportional", "proportional", "max-min", 2]),
        "multiplexing": rng.choice(["fdm", "fdm", "tdm", "sdm"]),
        "slots": rng.choice([4, 10]),
    }
    return sites, links, options


def keeps_limits(parents, pins, max_children, max_hops):
    children = collections.Counter(filter(None, parents.values()))
    pinned = collections.Counter(pins.values())
    if any(count > max(max_children or 99, pinned[name]) for name, count in children.items()):
        return False
    for name in parents:
        hops, at = 0, name
        while parents.get(at) and hops < 99:
            hops, at = hops + 1, parents[at]
        if hops > (max_hops or 98) or (hops and at[0] != "d" and name not in pins):
            return False
    return True


def brute_force(sites, links, max_children, max_hops, **options):
    """The most flows that any tree serves, and the best utility among such trees; None if none can be scheduled."""
    pins = {node.id: node.parent for node in sites if node.parent}
    choices = {n.id: [n.parent] if n.parent else [None, *links[n.id]] for n in sites if n.role != "donor"}
    by_flows = collections.defaultdict(list)
    for picked in itertools.product(*choices.values()):
        parents = dict(zip(choices, picked, strict=True))
        is_idle = any(parent and name[0] == "r" and name not in picked for name, parent in parents.items())
        if not is_idle and keeps_limits(parents, pins, max_children, max_hops):
            by_flows[sum(name[0] == "u" and _is_reached(parents, name) for name in parents)].append(parents)
    utilities = []
    for parents in by_flows[max(by_flows)]:
        with contextlib.suppress(dtdd.DtddError):
            utilities.append(dtdd.solve(_network(sites, links, parents), tolerance=1e-5, **options).utility)
    return 2 * max(by_flows), max(utilities, default=None)


def _is_reached(parents, name):
    while parents.get(name):
        name = parents[name]
    return name[0] == "d"


def _network(sites, links, parents):
    def placed(node):
        down, up = links[node.id][parents[node.id]]
        return dataclasses.replace(node, parent=parents[node.id], dl_capacity_mbps=down, ul_capacity_mbps=up)

    return dtdd.Network(placed(node) if parents.get(node.id) else node for node in sites)


def planned(sites, links, **options):
    rows = {}
    for child, by_parent in links.items():
        for parent, (down, up) in by_parent.items():
            rows |= {(parent, child): down, (child, parent): up}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        site_file, link_file = Path(folder, "sites.csv"), Path(folder, "links.csv")
        lines = (f"{node.id},{node.role},{node.parent or ''},{node.dl_min_mbps}\n" for node in sites)
        site_file.write_text("id,role,parent,dl_min_mbps\n" + "".join(lines))
        link_file.write_text("from,to,capacity_mbps\n" + "".join(f"{a},{b},{c}\n" for (a, b), c in rows.items()))
        return dtdd.plan(site_file, link_file, **options)


def miss(seed):
    """What `plan` lacks beside the best tree, or None."""
    sites, links, options = case(seed)
    flows, utility = brute_force(sites, links, **options)
    try:
        schedule = planned(sites, links, **options).schedule
    except dtdd.DtddError as error:
        return None if utility is None else f"refused: {error}"
    if len(schedule.flows) < flows:
        return f"{len(schedule.flows)} flows of {flows}"
    is_short = len(schedule.flows) == flows and utility is not None and schedule.utility < utility - 3e-4 * abs(utility)
    return f"utility {schedule.utility} of {utility}" if is_short else None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=300)
    cases = parser.parse_args().cases
    misses = {seed: found for seed in range(cases) if (found := miss(seed))}
    for seed, found in misses.items():
        print(f"seed {seed}: {found}")
    print(f"{len(misses)} misses in {cases} cases")


if __name__ == "__main__":
    main()
