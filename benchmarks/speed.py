"""Time dtdd beside what a user would write instead, in one run, and check that the answers agree.

Run: ./run python benchmarks/speed.py [ROW ...]

A time for dtdd includes reading the rates and the allocations as arrays. Each time is the median of a few calls on one
seeded network, with dtdd and its peer taking turns.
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


def to_arrays(network, slots, tolerance):
    schedule = dtdd.solve(network, slots, tolerance=tolerance)
    return schedule, schedule.table("flows"), schedule.table("allocations")


def from_columns(columns, slots, tolerance):
    return to_arrays(dtdd.load(columns), slots, tolerance)


def proven(job, network, slots, tolerance, repeats=5):
    """The schedule and the seconds, for `to_arrays` or `from_columns`."""
    given = networks.columns(network) if job is from_columns else network
    (schedule, *_), seconds = timed(job, given, slots, tolerance, repeats=repeats)
    assert schedule.status == "optimal", schedule
    assert dtdd.verify(network, schedule)
    return schedule, seconds


def compare(job, cases, slots, tolerance, peer_name, peer):
    """`peer` takes a network and our schedule, and returns its seconds."""
    peer(cases[0], proven(job, cases[0], slots, tolerance)[0])
    ours, theirs = [], []
    for network in cases:
        schedule, seconds = proven(job, network, slots, tolerance)
        ours.append(seconds)
        theirs.append(peer(network, schedule))
    print(f"  dtdd: {spread(ours)}\n  {peer_name}: {spread(theirs)}")
    print(f"  {np.median(theirs) / np.median(ours):,.1f} times faster")


def paper():
    """4 relays, 10 UEs, 8 slots, proven to 1e-4, from a loaded network; 200 drops."""
    import peers

    def peer(network, schedule):
        (utility, *_), seconds = timed(peers.cvxpy_reusable(network, schedule.modes), repeats=5)
        assert math.isclose(utility, schedule.utility, abs_tol=2e-3), (utility, schedule)
        return seconds

    cases = [dtdd.drop(4, 10, seed) for seed in range(200)]
    compare(to_arrays, cases, 8, 1e-4, "CVXPY and Clarabel, built once and solved again, for given modes", peer)


def scip():
    """2 relays, 10 UEs, 4 slots, proven to 1e-4, from a loaded network; 40 drops."""
    import peers

    def peer(network, schedule):
        (utility, finished), seconds = timed(peers.scip, network, 4)
        assert finished
        assert math.isclose(utility, schedule.utility, abs_tol=5e-3), (utility, schedule)
        return seconds

    compare(to_arrays, [dtdd.drop(2, 10, seed) for seed in range(40)], 4, 1e-4, "SCIP, slot by slot", peer)


def district():
    """32 relays, 300 UEs, 4 hops, 80 slots, proven to 1e-3, from columns; 60 trees."""
    import peers

    def peer(network, schedule):
        (limit, _), seconds = timed(peers.cvxpy_from_columns, networks.columns(network), repeats=5)
        assert -1e-5 < (limit - schedule.utility) / len(schedule.flows) < 0.02, (limit, schedule)
        return seconds

    cases = [networks.tree(seed, 32, 300, 4) for seed in range(60)]
    compare(from_columns, cases, 80, 1e-3, "CVXPY and Clarabel, airtime relaxation only", peer)


def tenfold():
    """One tree of 320 relays and 3,000 UEs against one of 32 and 300, from columns; 30 of each."""
    figures = []
    for scale in (1, 10):
        cases, seconds, peaks = [networks.tree(seed, 32 * scale, 300 * scale, 4) for seed in range(30)], [], []
        for network in cases:
            seconds.append(proven(from_columns, network, 80, 1e-3)[1])
            columns = networks.columns(network)
            tracemalloc.start()
            from_columns(columns, 80, 1e-3)
            peaks.append(tracemalloc.get_traced_memory()[1] / 2**20)
            tracemalloc.stop()
        print(f"  {32 * scale} relays: {spread(seconds)}; peak memory {np.median(peaks):.2f} MiB")
        figures.append(np.median([seconds, peaks], axis=1))
    print("  {:.1f} times the time, {:.1f} times the memory".format(*figures[1] / figures[0]))


def tdm():
    """32 relays, 300 UEs, 4 hops, 10 slots under tdm, to 1e-3; 40 trees."""
    dtdd.solve(networks.tree(0, 8, 40, 3), multiplexing="tdm")
    found = [timed(dtdd.solve, networks.tree(seed, 32, 300, 4), 10, None, "tdm", 1e-3) for seed in range(40)]
    proofs = [seconds for schedule, seconds in found if schedule.status == "optimal"]
    print(f"  {len(proofs)} proven, {sum(seconds <= 1 for seconds in proofs)} of them within 1 s")
    seconds, gap = [one for _, one in found], max(schedule.gap for schedule, _ in found)
    print(f"  {spread(seconds)}; the slowest took {max(seconds):.2f} s, and the worst gap is {gap:.2%}")


def peak_mib():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (20 if sys.platform == "darwin" else 10)


def city():
    """100 donors, 2,000 relays, 20,000 UEs, 80 slots, proven to 1e-3, from columns; 5 cities."""
    ours = [proven(from_columns, networks.tree(seed, 20, 200, 4, donors=100), 80, 1e-3)[1] for seed in range(5)]
    print(f"  dtdd: {spread(ours)}; the process peaked at {peak_mib():.0f} MiB")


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
        cache = {"NUMBA_CACHE_DIR": folder, "DTDD_KERNELS": "auto"}
        print(f"  dtdd solve with an empty kernel cache: {command(*solve, **cache):.2f} s")
        print(f"  the same again: {command(*solve, repeats=9, **cache):.2f} s")
        print(f"  dtdd compile: {command('compile', **cache):.0f} s")
        print(f"  dtdd solve after that: {command(*solve, repeats=9, **cache):.2f} s")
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
    os.environ.setdefault("DTDD_KERNELS", "compiled")
    if len(names) == 1:
        print(f"{names[0]}: {by_name[names[0]].__doc__.splitlines()[0]}", flush=True)
        by_name[names[0]]()
        return
    for name in names or by_name:  # A process each, so that one row's memory is not charged to the next.
        subprocess.run([sys.executable, "-W", "ignore", script, name], check=True)


if __name__ == "__main__":
    run_rows(__file__, __doc__, paper, scip, district, tenfold, city, tdm, simulation, planning, commands)
