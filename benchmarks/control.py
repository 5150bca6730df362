"""The controller: whether queues stay bounded, what files gain, and whether deadlines are met.

Run: ./run python benchmarks/control.py [ROW ...]
"""

import dataclasses
import time

import networks
import numpy as np
from speed import EXAMPLES, run_rows, timed

import dtdd

DL_PER_UL = 4


def proven_load_mbps(network, **settings):
    """The highest downlink load per flow, with a quarter of it upward, that one fixed schedule carries."""
    nodes = [dataclasses.replace(n, dl_weight=DL_PER_UL) if n.role == "ue" else n for n in network.nodes]
    best = dtdd.solve(dtdd.Network(nodes, network.channel), fairness="max-min", **settings)
    return DL_PER_UL * best.utility


def at_load(network, policy, dl_load_mbps, **options):
    return dtdd.simulate(network, policy, dl_load_mbps=dl_load_mbps, ul_load_mbps=dl_load_mbps / DL_PER_UL, **options)


def seeded_tree(seed):
    return networks.tree(seed, 1 + seed % 5, 2 + seed % 9, 2 + seed % 3)


def growth(run):
    """Of the queues over the run's second half, as a part of the traffic offered in it."""
    quarters = [part.mean() for part in np.array_split(run.series.queued_mbit, 4)]
    return (quarters[3] - quarters[1]) / (run.offered_mbit / 2)


def stability():
    """Constant traffic at 97% of proven capacity for 60 s, on 30 trees under each of fdm, tdm and sdm."""
    for multiplexing in ("fdm", "tdm", "sdm"):
        for policy in ("dynamic", "fair"):
            runs = []
            for network in map(seeded_tree, range(30)):
                load_mbps = 0.97 * proven_load_mbps(network, multiplexing=multiplexing)
                runs.append(
                    at_load(network, policy, load_mbps, traffic="constant", seconds=60, multiplexing=multiplexing)
                )
            bounded = sum(growth(run) < 1e-4 for run in runs)
            most_ms = max(1000 * run.series.queued_mbit.max() / run.offered_mbit * run.seconds for run in runs)
            print(f"  {multiplexing}, {policy}: {bounded} of 30 bounded; at most {most_ms:,.0f} ms of traffic queued")


def files():
    """The median file's throughput under dynamic over that under static: the avenue, and 8 of the paper's drops.

    A run lasts 10 s, or up to 100 s where that is needed for 1,000 files.
    """
    cases = [dtdd.load(EXAMPLES / "avenue.csv"), *(dtdd.drop(4, 10, seed) for seed in range(8))]
    capacities = list(map(proven_load_mbps, cases))
    print(f"  the avenue's capacity is {capacities[0]:.1f} Mb/s per downlink")
    for part in (0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 1.1, 1.25, 1.4):
        ratios = []
        for network, capacity_mbps in zip(cases, capacities, strict=True):
            files_per_s = part * capacity_mbps * (1 + 1 / DL_PER_UL) * len(network.flows) / 2 / 4
            options = {"traffic": "ftp3", "seconds": min(max(round(1000 / files_per_s), 10), 100)}
            runs = [at_load(network, one, part * capacity_mbps, **options) for one in ("dynamic", "static")]
            ours, theirs = (np.median(run.files.throughput_mbps) for run in runs)
            ratios.append(ours / theirs)
        print(f"  {part:.0%}: avenue {ratios[0]:.2f}; drops {np.median(ratios[1:]):.2f}, least {min(ratios[1:]):.2f}")


def _moving(scheduler, seed, frames):
    """Each link's capacity is drawn afresh in every frame, within 20% of the network's."""
    rng, usual = np.random.default_rng(seed), scheduler.capacity_mbps
    return [usual * rng.uniform(0.8, 1.2, usual.shape) for _ in range(frames)]


def deadline():
    """30 relays and 150 UEs under tdm with a deadline of 8 ms; 10 trees of 200 frames."""
    for slots in (10, 20, 40, 80):
        taken_ms, gaps = [], []
        for seed in range(10):
            scheduler = dtdd.Scheduler(networks.tree(seed, 30, 150, 4), slots, "tdm")
            for capacity_mbps in _moving(scheduler, seed, 200):
                decision, seconds = timed(scheduler.step, capacity_mbps, deadline_ms=8)
                taken_ms.append(1000 * seconds)
                gaps.append(decision.gap)
        print(
            f"  {slots} slots: median {np.median(taken_ms):.1f} ms, 99% {np.percentile(taken_ms, 99):.1f} ms; "
            f"median gap {np.median(gaps):.2%}, 99% {np.percentile(gaps, 99):.2%}"
        )


def warm():
    """A step that follows another against a new Scheduler's first, with no deadline; 10 trees of 20 frames."""
    for multiplexing, slots in (("tdm", 10), ("tdm", 40), ("fdm", 10), ("fdm", 40)):
        seconds = np.zeros(2)
        for seed in range(10):
            network = networks.tree(seed, 30, 150, 4)
            used = dtdd.Scheduler(network, slots, multiplexing, 1e-3)
            used.step()
            for frame, capacity_mbps in enumerate(_moving(used, seed, 20)):
                both = (used, dtdd.Scheduler(network, slots, multiplexing, 1e-3))
                for i in (frame % 2, 1 - frame % 2):
                    start = time.perf_counter()
                    both[i].step(capacity_mbps)
                    seconds[i] += time.perf_counter() - start
        print(f"  {multiplexing}, {slots} slots: warm {5 * seconds[0]:.2f} ms, cold {5 * seconds[1]:.2f} ms")


def _mean_rate(result):
    return np.exp(np.mean(np.log([flow.rate_mbps for flow in result.flows])))


def on_air():
    """Full buffers: the geometric mean rate of a simulation over that of solve; 10 drops."""
    drops = [dtdd.drop(4, 10, seed, radio={"bandwidth_mhz": 400}) for seed in range(10)]
    nr, by_symbol = "120khz-400mhz", dtdd.NrFrame("120khz-400mhz", unit="symbols")
    for name, options in {
        "nr": {"nr": nr},
        "nr, tdm": {"nr": nr, "multiplexing": "tdm"},
        "nr, symbols": {"nr": by_symbol},
        "coupling": {"coupling": "geometry"},
        "coupling, blind": {"coupling": "geometry", "blind": True},
        "both": {"nr": nr, "coupling": "geometry"},
    }.items():
        ratios, pace = [], []
        for network in drops:
            best = dtdd.solve(network, **{key: value for key, value in options.items() if key != "blind"})
            run = dtdd.simulate(network, seconds=1, **options)
            ratios.append(_mean_rate(run) / _mean_rate(best))
            pace.append(1 / timed(at_load, network, "dynamic", 40, traffic="ftp3", seconds=1, **options)[1])
        spread = f"{np.median(ratios):.3f} ({min(ratios):.3f} to {max(ratios):.3f})"
        print(f"  {name}: {spread}; with files, {np.median(pace):.1f} times real time")


if __name__ == "__main__":
    run_rows(__file__, __doc__, stability, files, deadline, warm, on_air)
