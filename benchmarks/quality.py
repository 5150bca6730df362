"""How good the answers are where they are not exact: routing, NR rounding, and searches that reach their limit.

Run: ./run python benchmarks/quality.py
"""

import math
import time
import warnings

import networks
import numpy as np

import dtdd


def routing():
    gains, gaps = [], []
    for seed in range(200):
        network = dtdd.drop(4, 10, seed)
        star, plan = dtdd.solve(network, 8), dtdd.plan(network, slots=8, coupling="none")
        gains.append(math.exp(plan.schedule.utility / len(plan.schedule.flows) - star.utility / len(star.flows)))
        gaps.append(plan.gap)
    print(f"routing: {np.mean(gains):.3f} times the star's geometric mean rate; median gap {np.median(gaps):.1%}")


def on_nr():
    drops = [dtdd.drop(seed=seed, radio={"bandwidth_mhz": 400}) for seed in range(50)]
    for slots, multiplexing in ((10, "fdm"), (10, "sdm"), (10, "tdm"), (40, "fdm"), (40, "tdm"), (80, "fdm")):
        start = time.perf_counter()
        found = [dtdd.solve(network, slots, multiplexing=multiplexing, nr="120khz-400mhz") for network in drops]
        gaps, seconds = [one.gap for one in found], (time.perf_counter() - start) / len(drops)
        losses = ", ".join(
            f"{name} {np.median([one.nr_losses[name] for one in found]):.2%}" for name in found[0].nr_losses
        )
        print(
            f"NR, {slots} slots, {multiplexing}: gap {np.median(gaps):.2%} ({max(gaps):.1%}); {losses}; {seconds:.2f} s"
        )


def pattern_search():
    drops = [dtdd.drop(seed=seed, radio={"bandwidth_mhz": 400}) for seed in range(10)]
    dtdd.solve(drops[0], 20, nr="120khz-400mhz")
    for kind in ("srsran", "ocudu", "oai"):
        seconds = []
        for network in drops:
            start = time.perf_counter()
            dtdd.solve(network, 20, nr="120khz-400mhz", pattern_for=kind)
            seconds.append(time.perf_counter() - start)
        print(f"best pattern for {kind}, 20 slots: {np.median(seconds):.2f} s ({max(seconds):.2f} s)")


def proofs():
    for multiplexing in ("fdm", "sdm", "tdm"):
        for slots in (10, 80):
            found = [
                dtdd.solve(networks.tree(seed, 32, 300, 4), slots, multiplexing=multiplexing) for seed in range(20)
            ]
            proven, worst = sum(one.status == "optimal" for one in found), max(one.gap for one in found)
            print(f"32 relays, {multiplexing}, {slots} slots: {proven} of 20 proven to 1e-4; worst gap {worst:.1e}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", dtdd.DtddWarning)
    routing()
    on_nr()
    pattern_search()
    proofs()
