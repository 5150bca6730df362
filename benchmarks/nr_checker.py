"""A check of NR schedules that is written from the standard's rules, on the saved files, with nothing of dtdd's.

It lays every grant out on a grid of symbols by PRBs. Run: ./run python benchmarks/nr_checker.py [--networks N]
"""

import argparse
import csv
import dataclasses
import math
import random
import warnings
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

import dtdd

TIMING_RULES = ("contiguous-uplink", "downlink-length", "turnaround", "acknowledgement", "uplink-grant", "ssb", "prach")
RULES = (*TIMING_RULES, "ssb-index", "prach-index", "peak-rate")
with (Path(__file__).parents[1] / "tests" / "cases" / "gnb" / "prach_fr2.csv").open() as table:
    PRACH_ROWS = {int(row["index"]): row for row in csv.DictReader(table)}
SSB_STARTS_120_KHZ = [
    first + 28 * n for n in (0, 1, 2, 3, 5, 6, 7, 8, 10, 11, 12, 13, 15, 16, 17, 18) for first in (4, 8, 16, 20)
]
PRBS = {
    "60khz-50mhz": 66, "60khz-100mhz": 132, "60khz-200mhz": 264, "120khz-50mhz": 32, "120khz-100mhz": 66,
    "120khz-200mhz": 132, "120khz-400mhz": 264, "480khz-400mhz": 66, "480khz-800mhz": 124, "480khz-1600mhz": 248,
    "960khz-400mhz": 33, "960khz-800mhz": 62, "960khz-1600mhz": 124, "960khz-2000mhz": 148,
}  # fmt: skip


def run_lengths(is_on):
    """Return the length of each run of true values."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], is_on, [0]])))
    return edges[1::2] - edges[::2]


class Checker:
    """A saved network and schedule as resource grids. Each check yields a rule's name for each breach of it."""

    def __init__(self, network, schedule):
        self.nodes = {node["id"]: node for node in network["nodes"]}
        self.schedule = schedule
        self.slots = schedule["slots"]
        self.spacing_khz = int(schedule["nr"]["carrier"].split("khz")[0])
        prbs = PRBS[schedule["nr"]["carrier"]]
        self.grids = defaultdict(lambda: np.zeros((14, prbs), bool))  # By child, direction (D or U) and slot.
        for item in schedule["allocations"]:
            if self.nodes[item["from"]].get("parent") == item["to"]:
                grid = self.grids[item["from"], "U", item["slot"]]
            else:
                grid = self.grids[item["to"], "D", item["slot"]]
            for first_symbol, symbols in item["symbols"]:
                for first_prb, width in item["blocks"]:
                    grid[first_symbol : first_symbol + symbols, first_prb : first_prb + width] = True

    def grant_shapes(self):
        """Check that each PUSCH is one run of PRBs, and that each PDSCH lasts two symbols."""
        for (_, direction, _), grid in self.grids.items():
            if direction == "U" and len(run_lengths(grid.any(axis=0))) > 1:
                yield "contiguous-uplink"
            if direction == "D" and run_lengths(grid.any(axis=1)).min() < 2:
                yield "downlink-length"

    def _link_length_m(self, child):
        node = self.nodes[child]
        positions = [(end.get("x_m", 0), end.get("y_m", 0)) for end in (node, self.nodes[node["parent"]])]
        return node.get("dl_budget", {}).get("distance_m", math.dist(*positions))

    def turnarounds(self):
        """Check that each link waits for the timing advance and the round trip between downlink and uplink."""
        symbols_by_child = defaultdict(list)
        for (child, direction, slot), grid in self.grids.items():
            symbols_by_child[child] += [(14 * slot + symbol, direction) for symbol in np.flatnonzero(grid.any(axis=1))]
        for child, used in symbols_by_child.items():
            needed_us = 14.03 + 2 * self._link_length_m(child) / 299.8
            used.sort()
            for (before, direction), (after, next_direction) in zip(used, used[1:] + used[:1], strict=True):
                gap_us = ((after - before - 1) % (14 * self.slots)) * 1000 * 15 / self.spacing_khz / 14
                if direction + next_direction == "DU" and gap_us < needed_us - 1e-6:
                    yield "turnaround"

    def _modes(self, station, slot):
        return {self.schedule[key][station][slot] for key in ("modes", "special_modes") if key in self.schedule}

    def _can_run(self, child, direction, slot):
        """Return whether the modes at both ends let a link run in that direction."""
        parent_mode, child_mode = "TR" if direction == "D" else "RT"
        node = self.nodes[child]
        if parent_mode not in self._modes(node["parent"], slot % self.slots):
            return False
        return node["role"] == "ue" or child_mode in self._modes(child, slot % self.slots)

    def replies(self):
        """Check that each PDSCH has a slot for its HARQ-ACK within k1, and each PUSCH one for its grant within k2."""
        for child, direction, slot in self.grids:
            if direction == "D" and not any(self._can_run(child, "U", slot + k1) for k1 in range(16)):
                yield "acknowledgement"
            if direction == "U" and not any(self._can_run(child, "D", slot - k2) for k2 in range(33)):
                yield "uplink-grant"

    def signals(self):
        """Check that each cell in use keeps clear room for its SSB and its PRACH, every 20 ms."""
        min_count = self.slots * 15 / self.spacing_khz / 20
        reserved = self.schedule.get("reserved", ())
        for cell in {self.nodes[child]["parent"] for child, _, _ in self.grids}:
            for signal, mode, min_prbs in (("ssb", "T", 20), ("prach", "R", 12)):
                rooms = [room for room in reserved if (room["station"], room["signal"]) == (cell, signal)]
                if len(rooms) < min_count or not all(self._is_clear(room, mode, min_prbs) for room in rooms):
                    yield signal

    def _is_clear(self, room, mode, min_prbs):
        """Return whether a reservation is wide enough, in a slot of the right mode, and free of its cell's data."""
        first_prb, width = room["blocks"]
        first_symbol, symbols = room["symbols"]
        children = [name for name, node in self.nodes.items() if node.get("parent") == room["station"]]
        keys = [(child, direction, room["slot"]) for child in children for direction in "DU"]
        area = np.s_[first_symbol : first_symbol + symbols, first_prb : first_prb + width]
        is_used = any(self.grids[key][area].any() for key in keys if key in self.grids)
        is_control_slot = room["slot"] % self.schedule["period_slots"] in self.schedule["nr"]["control_slots"]
        is_in_mode = is_control_slot or mode in self._modes(room["station"], room["slot"])
        return width >= min_prbs and is_in_mode and not is_used

    def _direction(self, symbol):
        """Return D, U or F for a symbol, counted from the start of time, under the schedule's pattern."""
        if "pattern" not in self.schedule:
            return "F"
        letters, *split = self.schedule["pattern"].split(":")
        letter = letters[symbol // 14 % len(letters)]
        return letter if letter != "S" else "".join(map(str.__mul__, "DFU", map(int, split)))[symbol % 14]

    def _on_air(self, signal, index):
        """Yield the first symbol and the length of each occasion of an index over 480 ms, which any cycle divides."""
        frame_symbols = 14 * 10 * self.spacing_khz // 15
        for frame in range(48):
            if signal == "ssb" and frame % 2 == 0 and index in range(64):
                if self.spacing_khz > 120:
                    yield frame * frame_symbols + 2 + 7 * index, 4
                else:
                    yield (
                        frame * frame_symbols + SSB_STARTS_120_KHZ[index] * self.spacing_khz // 120,
                        self.spacing_khz // 30,
                    )
            row = PRACH_ROWS.get(index) if signal == "prach" else None
            if row and str(frame % int(row["every_frames"])) in row["in_frames"].split():
                yield from ((frame * frame_symbols + first, int(row["symbols"])) for first in self._prach_starts(row))

    def _prach_starts(self, row):
        per_60_khz = self.spacing_khz // 60
        offsets = {per_60_khz - 1} | ({per_60_khz // 2 - 1} if row["halves"] == "2" and per_60_khz > 1 else set())
        for slot in (per_60_khz * int(slot) + offset for slot in row["slots_60khz"].split() for offset in offsets):
            for occasion in range(int(row["occasions"])):
                yield 14 * slot + int(row["first_symbol"]) + occasion * int(row["symbols"])

    def occasions(self):
        """Check that each cell's room holds every SSB and every valid PRACH occasion of the index that it names."""
        cycle_symbols = 14 * self.slots
        for cell in {self.nodes[child]["parent"] for child, _, _ in self.grids}:
            for signal in ("ssb", "prach"):
                rooms = [r for r in self.schedule.get("reserved", ()) if (r["station"], r["signal"]) == (cell, signal)]
                is_kept = np.zeros(cycle_symbols, bool)
                for room in rooms:
                    is_kept[14 * room["slot"] + room["symbols"][0] :][: room["symbols"][1]] = True
                on_air = self._on_air(signal, rooms[0].get("index")) if rooms else ()
                valid = [(first, count) for first, count in on_air if signal == "ssb" or self._direction(first) != "D"]
                if not valid or not all(is_kept[first % cycle_symbols :][:count].all() for first, count in valid):
                    yield f"{signal}-index"

    def peak_rates(self):
        """Check that no link carries more than its resource elements can at the top MCS, by TS 38.306."""
        load_mbps = Counter()
        for flow in self.schedule["flows"]:
            child = flow["ue"]
            while self.nodes[child].get("parent"):
                load_mbps[child, flow["direction"][0].upper()] += flow["rate_mbps"]
                child = self.nodes[child]["parent"]
        elements = Counter()
        for (child, direction, _), grid in self.grids.items():
            elements[child, direction] += 12 * grid.sum()
        cycle_us = self.slots * 15_000 / self.spacing_khz
        for (child, direction), mbps in load_mbps.items():
            bits = self.schedule["nr"].get("layers", 2) * 8 * 948 / 1024 * {"D": 0.82, "U": 0.9}[direction]
            if mbps > elements[child, direction] * bits / cycle_us * (1 + 1e-6):
                yield "peak-rate"

    def _is_on_other_side(self, child, direction, slot):
        """Return whether the parent uses its own backhaul, or the child its own cell, in one direction in a slot."""
        slot %= self.slots
        busy = [
            self.nodes[child]["parent"],
            *(name for name, node in self.nodes.items() if node.get("parent") == child),
        ]
        signal = (child, "ssb" if direction == "D" else "prach", slot)
        has_signal = any((r["station"], r["signal"], r["slot"]) == signal for r in self.schedule.get("reserved", ()))
        return has_signal or any((name, direction, slot) in self.grids for name in busy)

    def _relays_replies(self, k1_values, k2_values, ack_symbol):
        """Check that both ends of a link are free for it in a slot that the gNB could use for its HARQ-ACK or grant."""
        for child, direction, slot in self.grids:
            if direction == "D":
                slots = [slot + k1 for k1 in k1_values if self._direction(14 * (slot + k1) + ack_symbol) == "U"]
                if all(self._is_on_other_side(child, "U", reply) for reply in slots):
                    yield "acknowledgement"
            elif self._direction(14 * slot) == "U":
                slots = [slot - k2 for k2 in k2_values if self._direction(14 * (slot - k2)) == "D"]
                if all(self._is_on_other_side(child, "D", reply) for reply in slots):
                    yield "uplink-grant"

    def grants(self):
        """Check the uplink against the gNB's special slots and k2, and the signals against those that it can have."""
        settings = self.schedule.get("settings", {})
        is_oai = settings["pattern_for"] == "oai"
        letters = self.schedule["pattern"].split(":")[0]
        least_k2 = settings.get("gnb", {}).get("min_rxtxtime", 6)
        longest_run = max(run_lengths(np.array(list(letters)) == "U"), default=0)
        k2_values = range(least_k2, max(least_k2, longest_run) + 1) if is_oai else range(4, 12)
        for slot in {slot for _, direction, slot in self.grids if direction == "U"}:
            ul_symbols = sum(self._direction(14 * slot + symbol) == "U" for symbol in range(14))
            has_grant = any(self._direction(14 * (slot - k2)) == "D" for k2 in k2_values)
            if not (has_grant if ul_symbols == 14 else is_oai and ul_symbols >= 3):
                yield "gnb-grants"
        if is_oai:
            k1_values = range(least_k2, min(least_k2 + 8, 16))
        else:
            k1_values = range(4, 16)
            dl_slots = sum(self._direction(14 * slot) == "D" for slot in range(len(letters)))
            if settings["pattern_for"] == "srsran" and dl_slots >= letters.count("U"):
                k2_values = [4]
        yield from self._relays_replies(k1_values, k2_values, ack_symbol=13 if is_oai else 0)
        for room in self.schedule.get("reserved", ()) if not is_oai else ():
            if room["signal"] == "ssb":
                is_sound = room["index"] == 0
            else:
                starts = self._prach_starts(PRACH_ROWS[room["index"]])
                is_sound = 112 <= room["index"] <= 143 and all(letters[s // 14 % len(letters)] == "U" for s in starts)
            if not is_sound:
                yield "gnb-grants"


def broken_rules(network, schedule):
    """Return the names of the rules that a schedule breaks, whether or not it claims to keep them."""
    checker = Checker(network.to_dict(), schedule.to_dict())
    checks = (checker.grant_shapes, checker.turnarounds, checker.signals, checker.occasions, checker.peak_rates)
    checks += (checker.grants if "gnb-grants" in schedule.nr_rules else checker.replies,)
    return {rule for check in checks for rule in check()}


def _for_a_gnb(rng, frame):
    """Return the options for one of the gNBs, with a pattern that it starts with or with none."""
    kind = rng.choice(["srsran", "ocudu", "oai"])
    return {
        "nr": dataclasses.replace(frame, carrier=f"120khz-{rng.choice([100, 200, 400])}mhz", guard_symbols=None),
        "pattern_for": kind,
        "pattern": rng.choice([None, "DDDDDDSUUU:6:4:4", "DDDDSUUUUU:8:4:2", "DDDDDDSUUUUUUUUUUUUU:7:4:3"]),
        "slots": None,
        "gnb": {"min_rxtxtime": rng.choice([2, 4, 6])} if kind == "oai" else None,
    }


def case(seed):
    """Return a small network with links of up to 2 km, and options for `solve` on any carrier, period and unit."""
    rng = random.Random(seed)
    nodes = [dtdd.Node("bs", "donor", x_m=0, y_m=0)]
    traffic = rng.choice([{}, {}, {}, {"ul_weight": 0}, {"dl_weight": 0}, {"dl_weight": 8}, {"dl_min_mbps": 15}])

    def add(name, role, parent, **columns):
        reach_m = rng.choice([50, 50, 300, 1400])
        columns["x_m"] = parent.x_m + rng.uniform(-reach_m, reach_m)
        columns["y_m"] = parent.y_m + rng.uniform(-reach_m, reach_m)
        columns["dl_budget"] = dtdd.LinkBudget(sinr_db=rng.uniform(10, 30))
        columns["ul_budget"] = dtdd.LinkBudget(sinr_db=rng.uniform(10, 30))
        nodes.append(dtdd.Node(name, role, parent.id, rng.uniform(600, 4000), rng.uniform(400, 3000), **columns))

    for i in range(rng.randint(0, 3)):
        add(f"r{i}", "relay", rng.choice(nodes))
    stations = list(nodes)
    for i in range(rng.randint(1, 6)):
        add(f"u{i}", "ue", rng.choice(stations), **traffic)
    frame = dtdd.NrFrame(
        rng.choice(list(PRBS)),
        unit=rng.choice(["blocks", "blocks", "symbols"]),
        control_slots=(1,) if rng.random() < 0.2 else (),
        layers=1 + seed % 2,
    )
    slots = rng.choice([period for period in frame.periods_slots if 8 <= period <= 80])
    options = {"slots": slots, "nr": frame, "multiplexing": rng.choice(["fdm", "tdm", "sdm"]), "work_limit": 0.1}
    options["fairness"] = rng.choice(["proportional"] * 4 + ["max-min", 0.5, 3])
    options["pattern"] = "DDDSU" if slots % 5 == 0 and slots > 8 and rng.random() < 0.2 else None
    options["coupling"] = "geometry" if rng.random() < 0.3 else None
    if seed % 4 == 3:
        options |= _for_a_gnb(rng, frame)
    return dtdd.Network(nodes, {"radio": {"model": "umi"}, "seed": seed}), options


def trial(seed):
    """Solve a case, and return the rules that its schedule does not claim.

    It fails if a rule that the schedule claims is broken, or if no warning names one that it does not claim.
    """
    network, options = case(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        schedule = dtdd.solve(network, **options)
    assert dtdd.verify(network, schedule).breaches == ()
    assert not broken_rules(network, schedule) & set(schedule.nr_rules)
    unclaimed = [rule for rule in TIMING_RULES if rule not in schedule.nr_rules]
    further = {f"{signal}-index" for signal in ("ssb", "prach") if signal not in unclaimed} | {"peak-rate"}
    assert set(schedule.nr_rules) - set(TIMING_RULES) == further | ({"gnb-grants"} if "gnb" in options else set())
    messages = [str(warning.message) for warning in caught]
    assert all(any(rule in message for message in messages) for rule in unclaimed)
    assert all(warning.category is dtdd.DtddWarning for warning in caught), messages
    return unclaimed


def main():
    """Run the seeded cases, and print how many kept which rules."""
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
