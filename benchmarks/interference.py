"""Measure scheduling under interference: how good, how fast, and whether the rates hold.

Run: ./run python benchmarks/interference.py [ROW ...]

The row `cambridge` reads cambridge_streetlights.geojson from the folder that DTDD_PUBLIC_DATA names.
"""

import csv
import json
import math
import os
import random
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
from speed import EXAMPLES, peak_mib, run_rows, timed

import dtdd

KNOWN = Path(__file__).parents[1] / "tests" / "cases" / "interference"


def mean_mbps(schedule):
    return math.exp(schedule.utility / len(schedule.flows))


def whole_solve(network, **options):
    schedule = dtdd.solve(network, **options)
    assert schedule.flows
    assert schedule.allocations
    return schedule


def _table(path):
    with path.open(newline="") as rows:
        return {tuple(row[:4]): float(row[4]) for row in list(csv.reader(rows))[1:]}


def cases():
    """The known cases, from a loaded network and the table's file to flows and allocations; SCIP gets 60 s."""
    import coupled_peers

    for case in json.loads((KNOWN / "expected.json").read_text()):
        network, table = dtdd.load(KNOWN / case["network"]), KNOWN / case["coupling"]
        schedule, seconds = timed(whole_solve, network, slots=case["slots"], coupling=table, repeats=5)
        assert dtdd.verify(network, schedule)
        print(
            f"  {case['network']}: {mean_mbps(schedule):.3f} Mb/s, against the best known {case['best_known_mbps']}; "
            f"gap {schedule.gap:.2g}; {seconds:.3f} s"
        )
        if "bound_mbps" in case:
            (utility, is_done), theirs = timed(coupled_peers.scip, network, _table(table), case["slots"], gap=1e-4)
            found = math.exp(utility / len(schedule.flows))
            ending = "proves" if is_done else "stops at"
            print(f"    SCIP {ending} {found:.3f} Mb/s in {theirs:.1f} s, {theirs / seconds:,.0f} times as long")


def _compare(plan, blind):
    audit, before = dtdd.audit(plan.network, plan.schedule), dtdd.audit(blind.network, blind.schedule)
    delivered = math.exp(np.log([flow.delivered_mbps for flow in before.flows]).mean())
    failing = [sum(not link.holds for link in one) for one in (audit, before)]
    aware, promised = mean_mbps(plan.schedule), mean_mbps(blind.schedule)
    print(f"  aware: {aware:.2f} Mb/s, with {failing[0]:,} of {len(audit):,} links failing the audit")
    print(
        f"  blind: promises {promised:.2f} and delivers {delivered:.2f}, with {failing[1]:,} of {len(before):,} failing"
    )
    print(f"  {aware / promised:.1%} of the promise, and {aware / delivered:.2f} times what is delivered")


def town():
    """examples/sites.csv with 80 UEs."""
    plan, seconds = timed(dtdd.plan, EXAMPLES / "sites.csv", ues=80, repeats=3)
    scheduling = timed(whole_solve, plan.network, coupling="geometry", repeats=5)[1]
    print(f"  the plan takes {seconds:.1f} s, and its schedule {scheduling:.2f} s")
    _compare(plan, dtdd.plan(EXAMPLES / "sites.csv", ues=80, coupling="none"))


def cambridge():
    """1,357 lamp posts, 40 donors and 5,000 UEs, from GeoJSON to a saved network and a report."""
    sites = Path(os.environ.get("DTDD_PUBLIC_DATA", "."), "cambridge_streetlights.geojson")
    if not sites.exists():
        print(f"  skipped: there is no {sites}")
        return

    def whole(**options):
        plan = dtdd.plan(sites, donors=40, ues=5000, **options)
        with tempfile.TemporaryDirectory() as folder:
            dtdd.save(plan.network, Path(folder, "network.json"))
            dtdd.write_report(Path(folder, "report.html"), plan)
        return plan

    plan, seconds = timed(whole)
    print(f"  {seconds:.0f} s; the process peaked at {peak_mib():.0f} MiB")
    blind, seconds = timed(whole, coupling="none")
    print(f"  {seconds:.0f} s without coupling")
    _compare(plan, blind)


def _planned(stations):
    rng, side_m = random.Random(1), 80 * math.sqrt(stations)
    sites = [dtdd.Node(f"s{i}", "relay", x_m=side_m * rng.random(), y_m=side_m * rng.random()) for i in range(stations)]
    network = dtdd.Network([dtdd.Node("d", "donor", x_m=0, y_m=0), *sites])
    plan, seconds = timed(dtdd.plan, network, donors=stations // 35, ues=4 * stations)
    tracemalloc.start()
    dtdd.solve(plan.network, coupling="geometry")
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return seconds, peak


def tenfold():
    """Plans of 140 stations and 560 UEs, and of ten times that, at one station per 80 m square."""
    _planned(35)
    small, large = _planned(140), _planned(1400)
    print("  {:.1f} s and {:.0f} MiB, then {:.1f} s and {:.0f} MiB".format(*small, *large))
    print("  {:.1f} times the time, {:.1f} times the memory".format(*np.divide(large, small)))


if __name__ == "__main__":
    run_rows(__file__, __doc__, cases, town, cambridge, tenfold)
