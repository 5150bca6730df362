"""How good the answers are where they are not exact: routing, NR rounding, and searches that reach their limit.

Run: ./run python benchmarks/quality.py
"""

import math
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


def rounding():
    for guard_symbols in (0, 1):
        frame = dtdd.NrFrame("120khz-400mhz", guard_symbols=guard_symbols)
        cases = [networks.tree(seed, 8, 40, 3) for seed in range(100)]
        costs = [-math.expm1((dtdd.solve(n, 80, nr=frame).utility - dtdd.solve(n, 80).utility) / 80) for n in cases]
        print(f"NR with {guard_symbols} guard symbols: mean cost {np.mean(costs):.3%}, worst {max(costs):.3%}")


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
    rounding()
    proofs()
