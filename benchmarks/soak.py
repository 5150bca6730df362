"""Solve and verify seeded awkward networks. Each must end in a verified schedule or a correct refusal.

Run: ./run python benchmarks/soak.py --networks 100000
"""

import argparse
import collections
import math
import multiprocessing
import random
import sys
import time

from networks import awkward

import dtdd


def settings(seed):
    rng = random.Random(f"settings {seed}")
    slots = rng.choice([1, 2, 2, 3, 3, 4, 4, 5, 6, 8, 10, 10, 16, 20, 40, 80, 160, 640])
    fairness = rng.choice(["proportional"] * 6 + ["max-min", "max-min", 0, 0.5, 2, 5])
    return {"slots": slots, "multiplexing": rng.choice(["fdm", "tdm", "sdm"]), "fairness": fairness}


def rival(network, seed, slots, **options):
    """A schedule found another way, or None: greedy on short frames, else random modes.

    Greedy is slow under max-min, so there the rival has the proportionally fair modes.
    """
    rng = random.Random(seed)
    options["work_limit"] = 0.0004
    try:
        if options["fairness"] == "max-min":
            modes = dtdd.solve(network, slots, **options | {"fairness": "proportional"}).modes
            return dtdd.evaluate(network, modes, **options)
        if slots <= 10:
            return dtdd.solve(network, slots, "greedy", **options)
        cuts = {name: rng.randrange(1, slots) for name in network.stations}
        modes = {name: ("T" * cut + "R" * (slots - cut))[:: rng.choice([1, -1])] for name, cut in cuts.items()}
        return dtdd.evaluate(network, modes, **options)
    except dtdd.DtddError:
        return None


def check(seed):
    """Returns the seed, the outcome, the gap, the seconds that `solve` took, and any fault."""
    network, options = awkward(seed), settings(seed)
    start = time.perf_counter()
    try:
        schedule = dtdd.solve(network, **options)
    except dtdd.DtddError as error:
        seconds, other = time.perf_counter() - start, rival(network, seed, **options)
        served = other is not None and all(flow.rate_mbps > 0 for flow in other.flows)
        outcome = (
            "too few slots" if "too few" in str(error) else "infeasible" if "cannot" in str(error) else "undecided"
        )
        return seed, outcome, 0.0, seconds, f"refused ({error}), but a rival is feasible" if served else None
    seconds, fault = time.perf_counter() - start, None
    other = rival(network, seed, **options)
    for candidate in filter(None, (schedule, other)):
        if breaches := dtdd.verify(network, candidate).breaches:
            fault = f"{candidate.method}: {breaches[0]}"
    if not all(map(math.isfinite, (schedule.utility, schedule.bound, schedule.gap))):
        fault = f"not finite: {schedule}"
    floor = len(schedule.flows) if options["fairness"] == "proportional" else 0
    if other and other.utility > schedule.bound + 1e-6 * (abs(schedule.bound) + floor):
        fault = f"{other.method} found {other.utility}, above the bound {schedule.bound}"
    return seed, schedule.status, schedule.gap, seconds, fault


def check_frame(seed):
    """As `check`, on a pattern or an NR frame. There is no rival here, so a refusal counts as it is given."""
    rng, network = random.Random(f"frame {seed}"), awkward(seed)
    options = settings(seed) | {"slots": rng.choice([5, 10, 20, 80]), "order": rng.choice(["switches", "delay"])}
    options["pattern"] = rng.choice([None, None, "DDDSU", "DDSUU:6:4:4", "DDDDU"])
    if options["pattern"] is None or rng.random() < 0.4:
        carrier, unit = rng.choice(["120khz-400mhz", "120khz-50mhz"]), rng.choice(["blocks", "symbols"])
        guard, control = rng.choice([None, 0, 3]), rng.choice([(), (), (1,)])
        options["nr"] = dtdd.NrFrame(carrier, unit=unit, guard_symbols=guard, control_slots=control)
    start = time.perf_counter()
    try:
        schedule = dtdd.solve(network, **options, work_limit=0.1)
    except dtdd.DtddError:
        return seed, "refused", 0.0, time.perf_counter() - start, None
    seconds, breaches = time.perf_counter() - start, dtdd.verify(network, schedule).breaches
    fault = breaches[0] if breaches else None if math.isfinite(schedule.gap) else f"not finite: {schedule}"
    outcome, gap = ("on NR", 0.0) if schedule.nr else (schedule.status, schedule.gap)
    return seed, outcome, gap, seconds, fault and f"{fault} with {options}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, default=100_000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--frames", action="store_true", help="use patterns and NR frames")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.networks)
    with multiprocessing.get_context("spawn").Pool() as pool:
        results = pool.map(check_frame if arguments.frames else check, seeds, chunksize=25)
    faults = [(seed, fault) for seed, *_, fault in results if fault]
    for seed, fault in faults[:30]:
        print(f"FAULT at seed {seed}: {fault}")
    counts = collections.Counter(outcome for _, outcome, *_ in results)
    print(dict(counts), f"faults: {len(faults)}")
    print(f"proven optimal: {counts['optimal'] / (counts['optimal'] + counts['feasible']):.3%} of the schedules")
    for seed, outcome, gap, seconds, _ in sorted(results, key=lambda row: -row[2])[:8]:
        print(f"gap {gap:.2e} ({outcome}, {seconds:.2f} s) at seed {seed}")
    print("undecided:", [seed for seed, outcome, *_ in results if outcome == "undecided"])
    seed, _, _, seconds, _ = max(results[200:] or results, key=lambda row: row[3])
    print(f"slowest solve after warm-up: {seconds:.1f} s at seed {seed}")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
