"""A check of NR schedules that is written from the standard's rules, on the saved files, with nothing of dtdd's.

It lays every grant out on a grid of symbols by blocks. Run: ./run python benchmarks/nr_checker.py [--networks N]
"""

import argparse
import math
import random
import warnings
from collections import Counter, defaultdict

import numpy as np

import dtdd

RULES = ("contiguous-uplink", "downlink-length", "turnaround", "acknowledgement", "uplink-grant", "ssb", "prach")
BLOCKS = {
    "60khz-50mhz": 66, "60khz-100mhz": 132, "60khz-200mhz": 264, "120khz-50mhz": 32, "120khz-100mhz": 66,
    "120khz-200mhz": 132, "120khz-400mhz": 264, "480khz-400mhz": 66, "480khz-800mhz": 124, "480khz-1600mhz": 248,
    "960khz-400mhz": 33, "960khz-800mhz": 62, "960khz-1600mhz": 124, "960khz-2000mhz": 148,
}  # fmt: skip


def run_lengths(is_on):
    edges = np.flatnonzero(np.diff(np.concatenate([[0], is_on, [0]])))
    return edges[1::2] - edges[::2]


class Checker:
    def __init__(self, network, schedule):
        self.nodes, self.schedule = {node["id"]: node for node in network["nodes"]}, schedule
        self.slots, self.khz = schedule["slots"], int(schedule["nr"]["carrier"].split("khz")[0])
        blocks = BLOCKS[schedule["nr"]["carrier"]]
        self.grids = defaultdict(lambda: np.zeros((14, blocks), bool))  # By child, direction and slot.
        for item in schedule["allocations"]:
            is_up = self.nodes[item["from"]].get("parent") == item["to"]
            grid = self.grids[item["from" if is_up else "to"], "UD"[not is_up], item["slot"]]
            for first, count in item["symbols"]:
                for low, size in item["blocks"]:
                    grid[first : first + count, low : low + size] = True

    def grant_shapes(self):
        for (_, way, _), grid in self.grids.items():
            if way == "U" and len(run_lengths(grid.any(axis=0))) > 1:
                yield "contiguous-uplink"
            if way == "D" and run_lengths(grid.any(axis=1)).min() < 2:
                yield "downlink-length"

    def turnarounds(self):
        symbols = defaultdict(list)
        for (child, way, slot), grid in self.grids.items():
            symbols[child] += [(14 * slot + symbol, way) for symbol in np.flatnonzero(grid.any(axis=1))]
        for child, used in symbols.items():
            ends = (self.nodes[child], self.nodes[self.nodes[child]["parent"]])
            metres = math.dist(*((end.get("x_m", 0), end.get("y_m", 0)) for end in ends))
            metres = ends[0].get("dl_budget", {}).get("distance_m", metres)
            used.sort()
            for (before, way), (after, next_way) in zip(used, used[1:] + used[:1], strict=True):
                gap_us = ((after - before - 1) % (14 * self.slots)) * 1000 * 15 / self.khz / 14
                if way + next_way == "DU" and gap_us < 14.03 + 2 * metres / 299.8 - 1e-6:
                    yield "turnaround"

    def _modes(self, name, slot):
        return {self.schedule[key][name][slot] for key in ("modes", "special_modes") if key in self.schedule}

    def replies(self):
        for child, way, slot in self.grids:
            rule, steps = ("acknowledgement", range(16)) if way == "D" else ("uplink-grant", range(0, -33, -1))
            ends = {self.nodes[child]["parent"]: "R" if way == "D" else "T"}
            ends |= {child: "T" if way == "D" else "R"} if self.nodes[child]["role"] != "ue" else {}
            if not any(all(m in self._modes(n, (slot + k) % self.slots) for n, m in ends.items()) for k in steps):
                yield rule

    def signals(self):
        for cell in {self.nodes[child]["parent"] for child, _, _ in self.grids}:
            for signal, mode, blocks in (("ssb", "T", 20), ("prach", "R", 12)):
                own = [r for r in self.schedule.get("reserved", ()) if (r["station"], r["signal"]) == (cell, signal)]
                if len(own) < self.slots * 15 / self.khz / 20 or not all(self._is_clear(r, mode, blocks) for r in own):
                    yield signal

    def _is_clear(self, room, mode, blocks):
        (low, size), (first, count), slot = room["blocks"], room["symbols"], room["slot"]
        below = [name for name, node in self.nodes.items() if node.get("parent") == room["station"]]
        grids = [self.grids[key] for name in below for way in "DU" if (key := (name, way, slot)) in self.grids]
        is_used = any(grid[first : first + count, low : low + size].any() for grid in grids)
        return size >= blocks and mode in self._modes(room["station"], slot) and not is_used


def broken_rules(network, schedule):
    checker = Checker(network.to_dict(), schedule.to_dict())
    return {*checker.grant_shapes(), *checker.turnarounds(), *checker.replies(), *checker.signals()}


def case(seed):
    """A small network with links of up to 2 km, and a request on any carrier, period, unit and rule."""
    rng, nodes = random.Random(seed), [dtdd.Node("bs", "donor", x_m=0, y_m=0)]
    traffic = rng.choice([{}, {}, {}, {"ul_weight": 0}, {"dl_weight": 0}, {"dl_weight": 8}, {"dl_min_mbps": 15}])

    def add(name, role, parent, **columns):
        reach_m = rng.choice([50, 50, 300, 1400])
        at = {"x_m": parent.x_m + rng.uniform(-reach_m, reach_m), "y_m": parent.y_m + rng.uniform(-reach_m, reach_m)}
        columns |= {f"{way}_budget": dtdd.LinkBudget(sinr_db=rng.uniform(10, 30)) for way in ("dl", "ul")}
        nodes.append(dtdd.Node(name, role, parent.id, rng.uniform(600, 4000), rng.uniform(400, 3000), **at, **columns))

    for i in range(rng.randint(0, 3)):
        add(f"r{i}", "relay", rng.choice(nodes))
    stations = list(nodes)
    for i in range(rng.randint(1, 6)):
        add(f"u{i}", "ue", rng.choice(stations), **traffic)
    frame = dtdd.NrFrame(
        rng.choice(list(BLOCKS)),
        unit=rng.choice(["blocks", "blocks", "symbols"]),
        control_slots=(1,) * (rng.random() < 0.2),
    )
    slots = rng.choice([n for n in frame.periods_slots if 8 <= n <= 80])
    options = {"slots": slots, "nr": frame, "multiplexing": rng.choice(["fdm", "tdm", "sdm"]), "work_limit": 0.1}
    options["fairness"] = rng.choice(["proportional"] * 4 + ["max-min", 0.5, 3])
    options["pattern"] = "DDDSU" if slots % 5 == 0 and slots > 8 and rng.random() < 0.2 else None
    options["coupling"] = "geometry" if rng.random() < 0.3 else None
    return dtdd.Network(nodes, {"radio": {"model": "umi"}, "seed": seed}), options


def trial(seed):
    """The rules that a schedule does not claim. It fails if one that it claims is broken."""
    network, options = case(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        schedule = dtdd.solve(network, **options)
    assert dtdd.verify(network, schedule).breaches == ()
    assert not broken_rules(network, schedule) & set(schedule.nr_rules)
    unclaimed = [rule for rule in RULES if rule not in schedule.nr_rules]
    assert all(any(rule in str(one.message) for one in caught) for rule in unclaimed)
    assert all(one.category is dtdd.DtddWarning for one in caught), [str(one.message) for one in caught]
    return unclaimed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, default=500)
    outcomes = Counter()
    for seed in range(parser.parse_args().networks):
        try:
            outcomes[", ".join(trial(seed)) or "all rules kept"] += 1
        except Exception as error:
            outcomes["fault"] += 1
            print(seed, case(seed)[1], repr(error)[:300])
    print(dict(outcomes))


if __name__ == "__main__":
    main()
