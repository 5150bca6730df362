"""Time dtdd beside what a user would write instead, in one run, and check that the answers agree.

Run: ./run python benchmarks/speed.py [ROW ...]

A time for dtdd is a warm `dtdd.solve`, from a loaded network to a schedule, the median of a few calls on each
seeded network. A peer's time also starts from the loaded network.
"""

import argparse
import math
import os
import random
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import networks
import numpy as np

import dtdd

EXAMPLES = Path(__file__).parents[1] / "examples"


def timed(function, *arguments, repeats=1, **options):
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function(*arguments, **options)
        seconds.append(time.perf_counter() - start)
    return result, float(np.median(seconds))


def spread(seconds):
    return "median {:.4g} ms, 95% {:.4g} ms".format(*1000 * np.percentile(seconds, [50, 95]))


def proven(network, slots, tolerance, repeats=5):
    schedule, seconds = timed(dtdd.solve, network, slots, tolerance=tolerance, repeats=repeats)
    assert schedule.status == "optimal", schedule
    assert dtdd.verify(network, schedule)
    return schedule, seconds


def read_out(network, slots, tolerance):
    """A schedule builds its Flow and Allocation objects when they are first read."""
    schedule = dtdd.solve(network, slots, tolerance=tolerance)
    return len(schedule.flows) + len(schedule.allocations)


def compare(cases, slots, tolerance, peer_name, peer):
    """`peer` takes a network and our schedule, and returns its seconds."""
    peer(cases[0], proven(cases[0], slots, tolerance)[0])
    ours, whole, theirs = [], [], []
    for network in cases:
        schedule, seconds = proven(network, slots, tolerance)
        ours.append(seconds)
        whole.append(timed(read_out, network, slots, tolerance, repeats=5)[1])
        theirs.append(peer(network, schedule))
    print(f"  dtdd: {spread(ours)}; with every flow and allocation read: {spread(whole)}")
    print(f"  {peer_name}: {spread(theirs)}")
    print(f"  {np.median(theirs) / np.median(ours):,.0f} times faster, or {np.median(theirs) / np.median(whole):,.0f}")


def paper():
    """4 relays, 10 UEs, 8 slots, proven to 1e-4; 200 drops."""
    import peers

    def peer(network, schedule):
        utility, seconds = timed(peers.cvxpy_fixed_modes, network, schedule.modes, repeats=3)
        assert math.isclose(utility, schedule.utility, abs_tol=2e-3), (utility, schedule)
        return seconds

    compare([dtdd.drop(4, 10, seed) for seed in range(200)], 8, 1e-4, "CVXPY and Clarabel, one fixed pattern", peer)


def scip():
    """2 relays, 10 UEs, 4 slots, proven to 1e-4; 40 drops."""
    import peers

    def peer(network, schedule):
        (utility, finished), seconds = timed(peers.scip, network, 4)
        assert finished
        assert math.isclose(utility, schedule.utility, abs_tol=5e-3), (utility, schedule)
        return seconds

    compare([dtdd.drop(2, 10, seed) for seed in range(40)], 4, 1e-4, "SCIP, slot by slot", peer)


def district():
    """32 relays, 300 UEs, 4 hops, 80 slots, proven to 1e-3; 60 trees."""
    import peers

    def peer(network, schedule):
        limit, seconds = timed(peers.cvxpy_airtime, network, repeats=3)
        assert -1e-5 < (limit - schedule.utility) / len(schedule.flows) < 0.02, (limit, schedule)
        return seconds

    cases = [networks.tree(seed, 32, 300, 4) for seed in range(60)]
    compare(cases, 80, 1e-3, "CVXPY and Clarabel, airtime relaxation only", peer)


def tenfold():
    """One tree of 320 relays and 3,000 UEs against one of 32 and 300; 30 of each."""
    figures = []
    for scale in (1, 10):
        cases, seconds, peaks = [networks.tree(seed, 32 * scale, 300 * scale, 4) for seed in range(30)], [], []
        for network in cases:
            seconds.append(proven(network, 80, 1e-3)[1])
            tracemalloc.start()
            dtdd.solve(network, 80, tolerance=1e-3)
            peaks.append(tracemalloc.get_traced_memory()[1] / 2**20)
            tracemalloc.stop()
        print(f"  {32 * scale} relays: {spread(seconds)}; peak memory {np.median(peaks):.2f} MiB")
        figures.append(np.median([seconds, peaks], axis=1))
    print("  {:.1f} times the time, {:.1f} times the memory".format(*figures[1] / figures[0]))


def peak_mib():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (20 if sys.platform == "darwin" else 10)


def city():
    """100 donors, 2,000 relays, 20,000 UEs, 80 slots, proven to 1e-3; 5 cities."""
    ours, whole, busy = [], [], []
    for seed in range(5):
        network = networks.tree(seed, 20, 200, 4, donors=100)
        ours.append(proven(network, 80, 1e-3)[1])
        whole.append(timed(read_out, network, 80, 1e-3)[1])
        start = time.process_time()
        seconds = timed(dtdd.solve, network, 80, tolerance=1e-3)[1]
        busy.append((time.process_time() - start) / seconds)
    print(f"  dtdd: {spread(ours)}; with every flow and allocation read: {spread(whole)}")
    print(f"  {np.median(busy):.2f} cores busy; the process peaked at {peak_mib():.0f} MiB")


def simulation():
    """4 relays, 10 UEs, 10 slots, rescheduled every 10 ms, with files and blockage; 20 drops of 10 s."""
    for load_mbps in (20, 200):
        options = {"traffic": "ftp3", "blockage": "all", "dl_load_mbps": load_mbps, "ul_load_mbps": load_mbps / 4}
        dtdd.simulate(dtdd.drop(), seconds=0.5, **options)
        pace = [10 / timed(dtdd.simulate, dtdd.drop(4, 10, seed), seed=seed, **options)[1] for seed in range(20)]
        print(f"  {load_mbps} Mb/s per downlink: median {np.median(pace):.0f} times real time, least {min(pace):.0f}")


def _planned(stations):
    rng, side_m = random.Random(1), 80 * math.sqrt(stations)
    sites = [dtdd.Node(f"s{i}", "relay", x_m=side_m * rng.random(), y_m=side_m * rng.random()) for i in range(stations)]
    network = dtdd.Network([dtdd.Node("d", "donor", x_m=0, y_m=0), *sites])
    tracemalloc.start()
    dtdd.plan(network, donors=stations // 25, ues=10 * stations, coupling="none")
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return timed(dtdd.plan, network, donors=stations // 25, ues=10 * stations, coupling="none")[1], peak


def planning():
    """200 stations and 2,000 UEs against ten times that, at one station per 80 m square, without coupling."""
    _planned(25)
    small, large = _planned(200), _planned(2000)
    print("  {:.1f} s and {:.0f} MiB, then {:.1f} s and {:.0f} MiB".format(*small, *large))
    print("  {:.1f} times the time, {:.1f} times the memory".format(*np.divide(large, small)))


def commands():
    """Whole processes."""

    def command(*arguments, repeats=1, **environment):
        line, env = [sys.executable, "-m", "dtdd", *map(str, arguments)], os.environ | environment
        return timed(subprocess.run, line, env=env, check=True, capture_output=True, repeats=repeats)[1]

    with tempfile.TemporaryDirectory() as folder:
        solve = ("solve", EXAMPLES / "street.csv")
        print(f"  dtdd solve with an empty kernel cache: {command(*solve, NUMBA_CACHE_DIR=folder):.1f} s")
        print(f"  dtdd solve afterwards: {command(*solve, repeats=9, NUMBA_CACHE_DIR=folder):.2f} s")
        print(f"  dtdd --help: {command('--help', repeats=9):.2f} s")
        command("paper", "--drops", 2)
        print(f"  dtdd paper: {command('paper'):.1f} s; with --out: {command('paper', '--out', f'{folder}/a'):.1f} s")
        print(f"  the relay sweep: {command('study', EXAMPLES / 'relay-sweep.toml', '--out', f'{folder}/b'):.1f} s")
    for jobs in (1, 2):
        seconds = command("paper", "--drops", 2000, "--methods", "optimal", "--jobs", jobs)
        print(f"  drawing and solving 4,000 of the paper's drops, --jobs {jobs}: {4000 / seconds:.0f} drops a second")


def run_rows(script, description, *rows):
    by_name, parser = {row.__name__: row for row in rows}, argparse.ArgumentParser(description=description)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(by_name))
    names = parser.parse_args().rows
    if unknown := set(names) - set(by_name):
        parser.error(f"there is no row {unknown.pop()}")
    if len(names) == 1:
        print(f"{names[0]}: {by_name[names[0]].__doc__}", flush=True)
        by_name[names[0]]()
        return
    for name in names or by_name:  # A process each, so that one row's memory is not charged to the next.
        subprocess.run([sys.executable, "-W", "ignore", script, name], check=True)


if __name__ == "__main__":
    run_rows(__file__, __doc__, paper, scip, district, tenfold, city, simulation, planning, commands)
