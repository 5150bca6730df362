"""Site selection: the whole `dtdd plan --cheapest` command beside a plain flow model in HiGHS, from the same files.

Run: ./run python benchmarks/selection.py [--limit-s 300] [CASE ...]
"""

import argparse
import csv
import json
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path

import highspy

CASES = Path(__file__).parents[1] / "tests" / "cases" / "selection"


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def highs(sites_file, links_file, slots, limit_s):
    """One parent each, flows each way, and whole slots to transmit and to receive. Returns the cost and its bound."""
    sites = {row["id"]: row for row in rows_of(sites_file)}
    capacity = {(row["from"], row["to"]): float(row["capacity_mbps"]) for row in rows_of(links_file)}
    model = highspy.Highs()
    model.silent()
    model.setOptionValue("time_limit", float(limit_s))
    built = {name: model.addBinary(obj=float(row["cost"])) for name, row in sites.items() if row["role"] != "ue"}
    parents, sending, hearing, surplus = (defaultdict(list) for _ in range(4))
    for parent, child in capacity:
        if parent not in built or sites[child]["role"] == "donor":
            continue
        used = model.addBinary()
        model.addConstr(used <= built[parent])
        parents[child].append(used)
        for way, sender, receiver in (("dl", parent, child), ("ul", child, parent)):
            most = capacity[sender, receiver]
            if child in built:
                flow = model.addVariable(0, most)
                model.addConstr(flow <= most * used)
                surplus[child, way].append(-1 * flow)
            else:
                flow = float(sites[child][f"{way}_min_mbps"]) * used
            surplus[parent, way].append(flow)
            sending[sender].append(flow * (slots / most))
            hearing[receiver].append(flow * (slots / most))
    for name, row in sites.items():
        if row["role"] != "donor":
            model.addConstr(model.qsum(parents[name]) == built.get(name, 1))
        if row["role"] == "relay":
            model.addConstrs(model.qsum(surplus[name, way]) == 0 for way in ("dl", "ul"))
        if name in built:
            transmitting = model.addIntegral(0, slots)
            model.addConstr(model.qsum(sending[name]) <= transmitting)
            model.addConstr(model.qsum(hearing[name]) + transmitting <= slots * built[name])
    model.run()
    return model.getInfo().objective_function_value, model.getInfo().mip_dual_bound


def ours(sites_file, links_file, slots):
    command = ["plan", sites_file, "--links", links_file, "--slots", str(slots), "--cheapest", "--json"]
    found = json.loads(subprocess.run([sys.executable, "-m", "dtdd", *command], check=True, capture_output=True).stdout)
    assert not found["unserved"]
    return found["cost"], found["cost_bound"]


def timed(function, *arguments):
    start = time.perf_counter()
    return *function(*arguments), time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--limit-s", type=float, default=300, help="for HiGHS")
    options = parser.parse_args()
    cases = json.loads((CASES / "expected.json").read_text())
    files = {case["name"]: [CASES / f"{case['name']}-{kind}.csv" for kind in ("sites", "links")] for case in cases}
    ours(*files[cases[0]["name"]], cases[0]["slots"])  # Fills the kernel cache.
    for case in (case for case in cases if case["name"] in (options.cases or files)):
        own = timed(ours, *files[case["name"]], case["slots"])
        peer = timed(highs, *files[case["name"]], case["slots"], options.limit_s)
        print(f"{case['name']}: best known {case['best_known_cost']:,}")
        for name, (cost, bound, seconds) in (("dtdd", own), ("HiGHS", peer)):
            print(f"  {name:<6} cost {cost:,.0f}, bound {bound:,.0f}, {seconds:.1f} s")
        is_stopped = peer[2] >= options.limit_s
        print("  HiGHS was stopped" if is_stopped else f"  ratio of times {peer[2] / own[2]:.1f}", flush=True)


if __name__ == "__main__":
    main()
