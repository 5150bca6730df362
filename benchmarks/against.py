"""Time this checkout's solves beside those of an earlier commit, in one run.

Run: ./run python benchmarks/against.py COMMIT

Each release runs in a process of its own. They take turns on every network, so that both meet the same load on
the machine, and each network counts with its fastest turn.
"""

import argparse
import functools
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
TURNS = 7
# The rows of speed.py that time a solve: how many networks, and how many calls make one turn.
ROWS = {"paper": (100, 10), "scip": (40, 10), "district": (40, 2), "tenfold": (10, 1), "city": (2, 1)}


@functools.lru_cache(maxsize=1)
def case(row, seed):
    import networks

    import dtdd

    if row in ("paper", "scip"):
        relays, slots = (4, 8) if row == "paper" else (2, 4)
        return functools.partial(dtdd.solve, dtdd.drop(relays, 10, seed), slots, tolerance=1e-4)
    size = {"district": (32, 300, 4), "tenfold": (320, 3000, 4), "city": (20, 200, 4, 100)}[row]
    return functools.partial(dtdd.solve, networks.tree(seed, *size), 80, tolerance=1e-3)


def serve():
    cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    for line in sys.stdin:
        row, seed = line.split()
        if cores:  # On a shared host, one core can be a third slower than another.
            os.sched_setaffinity(0, cores if row == "city" else cores[:1])
        solve, seconds = case(row, int(seed)), []
        for _ in range(1 + ROWS[row][1]):
            start = time.perf_counter()
            solve()
            seconds.append(time.perf_counter() - start)
        print(min(seconds), flush=True)


def worker(source):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    return subprocess.Popen(
        [sys.executable, __file__, "--serve"], env=os.environ | {"PYTHONPATH": str(source)}, **pipes
    )


def ask(process, row, seed):
    print(row, seed, file=process.stdin)
    return float(process.stdout.readline())


def compare(old_source):
    import numpy as np

    with worker(old_source) as old, worker(ROOT / "src") as new:
        for row, (count, _) in ROWS.items():
            turns = [[[ask(one, row, seed) for one in (old, new)] for _ in range(TURNS)] for seed in range(count)]
            before, now = 1000 * np.min(turns, axis=1).T
            print(
                f"{row}: median {np.median(before):.4g} ms then, {np.median(now):.4g} ms now; "
                f"ratio of medians {np.median(now) / np.median(before):.3f}, of totals {now.sum() / before.sum():.3f}"
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", help="or a folder that holds another checkout")
    commit = parser.parse_args().commit
    if Path(commit, "src").is_dir():
        compare(Path(commit, "src").resolve())
        return
    archive = subprocess.run(["git", "archive", commit, "src"], cwd=ROOT, check=True, capture_output=True).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        compare(Path(folder, "src"))


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main()
