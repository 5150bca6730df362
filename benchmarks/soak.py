"""Solve and verify seeded awkward networks. Each must end in a verified schedule or a correct refusal.

Run: ./run python benchmarks/soak.py --networks 20000
"""

import argparse
import collections
import dataclasses
import math
import multiprocessing
import random
import sys
import time

import peers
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


def _pieces(slots, pattern, nr):
    """What SCIP may use: every piece as if it followed a switch, so that its answer holds on NR too."""
    letters, *symbols = (pattern or "F").split(":")
    down, _, up = map(int, symbols or (10, 2, 2))
    guard, control = (nr.guard_symbols, nr.control_slots) if nr else (0, ())
    pieces = []
    for slot in (slot for slot in range(slots) if slot not in control):
        letter = letters[slot % len(letters)]
        parts = [("D", down), ("U", up)] if letter == "S" else [(letter, 14)]
        pieces += [(way, (length - guard) / 14) for way, length in parts if length > guard]
    return pieces


def refused(network, error, slots, multiplexing, fairness, pattern=None, nr=None, **_):
    """The kind of a refusal, and a fault if SCIP, which shares nothing with dtdd, finds a schedule after all."""
    kind = (
        "too few slots"
        if not isinstance(error, dtdd.InfeasibleError)
        else "infeasible"
        if error.proven
        else "undecided"
    )
    slots = math.gcd(slots, 20) if slots > 20 else slots  # A long frame can repeat a short one.
    may_starve, margin = fairness in (0, 0.5), 1.02 if nr else 1.001
    found = peers.scip_meets_guarantees(network, slots, _pieces(slots, pattern, nr), multiplexing, may_starve, margin)
    return kind, f"refused ({error}), but SCIP has a schedule" if found else None


def check(seed):
    """Returns the seed, the outcome, the gap, the seconds that `solve` took, and any fault."""
    network, options = awkward(seed), settings(seed)
    start = time.perf_counter()
    try:
        schedule = dtdd.solve(network, **options)
    except dtdd.DtddError as error:
        seconds, (outcome, fault) = time.perf_counter() - start, refused(network, error, **options)
        return seed, outcome, 0.0, seconds, fault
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


def frame_settings(seed):
    rng = random.Random(f"frame {seed}")
    options = settings(seed) | {"slots": rng.choice([5, 10, 20, 80]), "order": rng.choice(["switches", "delay"])}
    options["pattern"] = rng.choice([None, None, "DDDSU", "DDSUU:6:4:4", "DDDDU"])
    if options["pattern"] is None or rng.random() < 0.4:
        carrier, unit = rng.choice(["120khz-400mhz", "120khz-50mhz"]), rng.choice(["blocks", "symbols"])
        guard, control = rng.choice([None, 0, 3]), rng.choice([(), (), (1,)])
        options["nr"] = dtdd.NrFrame(carrier, unit=unit, guard_symbols=guard, control_slots=control)
    return options


def check_frame(seed):
    """As `check`, on a pattern or an NR frame."""
    network, options = awkward(seed), frame_settings(seed)
    start = time.perf_counter()
    try:
        schedule = dtdd.solve(network, **options, work_limit=0.1)
    except dtdd.DtddError as error:
        seconds, (outcome, fault) = time.perf_counter() - start, refused(network, error, **options)
        return seed, outcome, 0.0, seconds, fault and f"{fault} with {options}"
    seconds, breaches = time.perf_counter() - start, dtdd.verify(network, schedule).breaches
    fault = breaches[0] if breaches else None if math.isfinite(schedule.gap) else f"not finite: {schedule}"
    outcome, gap = ("on NR", 0.0) if schedule.nr else (schedule.status, schedule.gap)
    return seed, outcome, gap, seconds, fault and f"{fault} with {options}"


def check_tight(seed):
    """Guarantee 99% of the rates of a verified schedule, change the weights, and expect a schedule again."""
    network, options = awkward(seed, guarantees=False), frame_settings(seed) | {"fairness": "proportional"}
    try:
        witness = dtdd.solve(network, **options, work_limit=0.1)
    except dtdd.DtddError:
        return seed, "no witness", 0.0, 0.0, None
    nodes = {node.id: node for node in network.nodes}
    for flow in witness.flows:
        columns = {f"{flow.direction}_min_mbps": 0.99 * flow.rate_mbps, f"{flow.direction}_weight": 1.0}
        nodes[flow.ue] = dataclasses.replace(nodes[flow.ue], **columns)
    tight, start = dtdd.Network(nodes.values()), time.perf_counter()
    try:
        schedule = dtdd.solve(tight, **options)
    except dtdd.DtddError as error:
        is_honest = isinstance(error, dtdd.InfeasibleError) and not error.proven
        return seed, "undecided", 0.0, time.perf_counter() - start, None if is_honest else f"{error} with {options}"
    seconds, breaches = time.perf_counter() - start, dtdd.verify(tight, schedule).breaches
    return seed, "on NR" if schedule.nr else schedule.status, 0.0, seconds, breaches[0] if breaches else None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, default=20_000)
    parser.add_argument("--first", type=int, default=0)
    parser.set_defaults(check=check)
    for flag, other, text in (
        ("--frames", check_frame, "use patterns and NR frames"),
        ("--tight", check_tight, "the same, with guarantees that barely fit"),
    ):
        parser.add_argument(flag, dest="check", action="store_const", const=other, help=text)
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.networks)
    with multiprocessing.get_context("spawn").Pool() as pool:
        results = pool.map(arguments.check, seeds, chunksize=25)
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
