"""Paths, small networks and checks that several test files share."""

import os
import random
import signal
import sys
from pathlib import Path

import dtdd
from dtdd import Network, Node

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "cases"
EXAMPLES = ROOT / "examples"
STREET = EXAMPLES / "street.csv"
PUBLIC_DATA = Path(os.environ.get("DTDD_PUBLIC_DATA", ROOT.parent / "shared" / "data"))
COMMAND = [sys.executable, "-m", "dtdd"]
HOSTILE = ("<script>alert(1)</script>", "$x^$", "=1+1", "_hidden", "[bold]\x1b[31m")


def cell(*ues):
    """One donor, with a UE for each dictionary of columns."""
    usual = {"dl_capacity_mbps": 1000, "ul_capacity_mbps": 1000}
    return Network([Node("bs", "donor"), *(Node(f"u{i}", "ue", "bs", **usual | ue) for i, ue in enumerate(ues))])


def chain(relays, capacity=1000, **ue):
    names = ["bs", *(f"r{i}" for i in range(1, relays + 1))]
    nodes = [Node(name, "relay", names[i], capacity, capacity) for i, name in enumerate(names[1:])]
    return Network([Node("bs", "donor"), *nodes, Node("u", "ue", names[-1], capacity, capacity, **ue)])


def small(seed, relays=2, ues=4):
    """Well scaled, for other solvers. By seed: plain, downlink only, weighted, capped or guaranteed."""
    rng, nodes = random.Random(seed), [Node("bs", "donor")]
    for i in range(relays):
        nodes.append(Node(f"r{i}", "relay", rng.choice(nodes).id, rng.uniform(1000, 5000), rng.uniform(1000, 5000)))
    stations = [node.id for node in nodes]
    for i in range(ues):
        columns = [
            {},
            {"ul_weight": 0},
            {"dl_weight": rng.uniform(0.5, 6), "ul_weight": rng.uniform(0.5, 2)},
            {"dl_demand_mbps": rng.uniform(20, 400), "ul_demand_mbps": rng.uniform(5, 200)},
            {"ul_min_mbps": rng.uniform(0, 40), "dl_min_mbps": rng.uniform(0, 60)},
        ][seed % 5]
        parent = stations[-1 - i] if i < relays else rng.choice(stations)
        nodes.append(Node(f"u{i}", "ue", parent, rng.uniform(400, 4000), rng.uniform(300, 2000), **columns))
    return Network(nodes)


def hostile():
    donor, *others = HOSTILE
    nodes = [Node(name, "relay", donor, 900, 800, x_m=90.0 * i, y_m=40.0 * i) for i, name in enumerate(others, 1)]
    nodes += [Node(f"{n.id}/ue", "ue", n.id, 500, 300, x_m=n.x_m, y_m=n.y_m + 60) for n in nodes]
    return Network([Node(donor, "donor", x_m=0, y_m=0), *nodes])


def solved(network, *arguments, **options):
    schedule = dtdd.solve(network, *arguments, **options)
    assert dtdd.verify(network, schedule).breaches == ()
    return schedule


def rates(result):
    return {str(flow.id): flow.rate_mbps for flow in result.flows}


def total_weight(network, schedule):
    return sum(getattr(network[flow.ue], f"{flow.direction}_weight") for flow in schedule.flows)


def heed_ctrl_c():
    """For a child process, which would inherit an ignored SIGINT from a test run that was started with `&`."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def silent_table(network, file):
    """A coupling table in which no links interfere. Its one row is for two links that are never on air together."""
    child = next(node for node in network.nodes if node.parent)
    return file(f"from,to,other_from,other_to,inr_db\n{child.parent},{child.id},{child.id},{child.parent},0\n")
