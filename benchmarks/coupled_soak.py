"""Solve seeded awkward networks under random coupling tables, and check each rate with the plain formula.

Run: ./run python benchmarks/coupled_soak.py --networks 1000
"""

import argparse
import collections
import dataclasses
import multiprocessing
import random
import sys
import tempfile
import time
from pathlib import Path

import coupled_peers
import soak
from networks import awkward

import dtdd


def with_coupling(network, seed):
    """The network with a random SINR on each link, and a random table."""
    rng = random.Random(f"coupling {seed}")
    nodes = [
        dataclasses.replace(
            node, **{f"{way}_budget": dtdd.LinkBudget(sinr_db=rng.uniform(-5, 40)) for way in ("dl", "ul")}
        )
        for node in network.nodes
    ]
    links = [ends for node in nodes if node.parent for ends in ((node.parent, node.id), (node.id, node.parent))]
    density, loudest_db = rng.choice([0.05, 0.3, 1.0]), rng.choice([-10, 15, 15, 45])
    pairs = [(*one, *other) for one in links for other in links if one != other and rng.random() < density]
    pairs = pairs or [(*links[0], *links[1])]  # A table needs a row, and these two are never on air together.
    return dtdd.Network(nodes), {pair: round(loudest_db - rng.uniform(0, 30), 2) for pair in pairs}


def save_table(table, path):
    rows = (f"{','.join(pair)},{inr_db}\n" for pair, inr_db in table.items())
    path.write_text("from,to,other_from,other_to,inr_db\n" + "".join(rows))
    return path


def _fault(network, table, schedule, blind):
    if breaches := dtdd.verify(network, schedule).breaches:
        return str(breaches[0])
    if (short := coupled_peers.shortfall(network, schedule, table)) > 1e-6:
        return f"a link falls {short:.2g} short"
    margin = 1e-6 * (abs(blind.bound) + (len(blind.flows) if blind.fairness == "proportional" else 0))
    return f"{schedule.bound} passes the blind bound {blind.bound}" if schedule.bound > blind.bound + margin else None


def check(seed, work_limit=0.2):
    """Returns the seed, the outcome, the gap, the seconds that `solve` took, and any fault."""
    network, table = with_coupling(awkward(seed, most_relays=[2, 4, 9][seed % 3], most_ues=10), seed)
    options = (soak.frame_settings if seed % 4 == 3 else soak.settings)(seed) | {"work_limit": work_limit}
    try:
        blind = dtdd.solve(network, **options)
    except dtdd.DtddError:
        return seed, "refused without coupling", 0.0, 0.0, None
    with tempfile.TemporaryDirectory() as folder:
        path, start = save_table(table, Path(folder, "table.csv")), time.perf_counter()
        try:
            schedule = dtdd.solve(network, coupling=path, **options)
        except dtdd.InfeasibleError as error:
            is_guaranteed = any(node.dl_min_mbps or node.ul_min_mbps for node in network.nodes)
            fault = None if is_guaranteed else f"refused without guarantees: {error} with {options}"
            return seed, "infeasible" if error.proven else "undecided", 0.0, time.perf_counter() - start, fault
    seconds, fault = time.perf_counter() - start, _fault(network, table, schedule, blind)
    return seed, schedule.stop_reason, schedule.gap, seconds, fault and f"{fault} with {options}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0)
    arguments = parser.parse_args()
    with multiprocessing.get_context("spawn").Pool() as pool:
        results = pool.map(check, range(arguments.first, arguments.first + arguments.networks), chunksize=5)
    faults = [(seed, fault) for seed, *_, fault in results if fault]
    for seed, fault in faults[:30]:
        print(f"FAULT at seed {seed}: {fault}")
    print(dict(collections.Counter(outcome for _, outcome, *_ in results)), f"faults: {len(faults)}")
    for reason in ("undecided", "stalled", "work_limit"):
        print(f"{reason}:", [(seed, float(f"{gap:.2g}")) for seed, outcome, gap, *_ in results if outcome == reason])
    seed, _, _, seconds, _ = max(results[20:] or results, key=lambda row: row[3])
    print(f"slowest solve after warm-up: {seconds:.1f} s at seed {seed}")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
