"""Score a saved plan on a table of paths, with nothing of dtdd's: it reads the two JSON files and the CSV.

Each array is a sum over its elements, so its sidelobes have their real nulls and peaks. Beams are trained on each
link's best path, the powers of paths add, and no margin is held back. It knows the default radio, and rate tables.
"""

import csv
import itertools
import json
import math
import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

NOISE_DBM = -174 + 90  # In the default 1 GHz.
DEFAULT_UE = {"power_dbm": 20.0, "noise_figure_db": 7.0, "array": "4x4"}
HOLDS = 0.99  # A link holds if it carries this part of its traffic.


class Ray(NamedTuple):
    gain: float
    leaves: tuple[float, float]  # Azimuth and elevation, in degrees.
    arrives: tuple[float, float]


class Score(NamedTuple):
    served_ues: int
    links_that_hold: float
    rate_delivered: float


def read_rays(path, extra_db_per_bounce):
    rays = defaultdict(list)
    with Path(path).open() as file:
        for row in csv.DictReader(file):
            gain = 10 ** ((float(row["gain_db"]) - extra_db_per_bounce * int(row["bounces"])) / 10)
            start, end = ((float(row[f"{e}_azimuth_deg"]), float(row[f"{e}_elevation_deg"])) for e in ("from", "to"))
            rays[row["from"], row["to"]].append(Ray(gain, start, end))
            rays[row["to"], row["from"]].append(Ray(gain, end, start))
    return rays


def wrapped(angle_deg):
    return (angle_deg + 180) % 360 - 180


class Beam:
    """A node's upright array, or the nearest of its panels, with its phases matched to one direction."""

    def __init__(self, node, aim):
        self.panels = node.get("panels")
        count = self.panels or 1
        facings_deg = [node.get("azimuth_deg", 0.0) + 360 * panel / count for panel in range(count)]
        self.facing_deg = min(facings_deg, key=lambda facing_deg: abs(wrapped(aim[0] - facing_deg)))
        self.row, self.column = np.indices([int(size) for size in node["array"].split("x")])
        self.weights = self.response(aim).conj() / math.sqrt(self.row.size)

    def response(self, direction):
        azimuth, elevation = np.radians([direction[0] - self.facing_deg, direction[1]])
        return np.exp(1j * np.pi * (self.column * np.sin(azimuth) * np.cos(elevation) + self.row * np.sin(elevation)))

    def gain(self, direction):
        array_gain = abs((self.weights * self.response(direction)).sum()) ** 2
        if not self.panels:
            return array_gain
        off_db = 12 * (wrapped(direction[0] - self.facing_deg) / 65) ** 2 + 12 * (direction[1] / 65) ** 2
        return array_gain * 10 ** ((8 - min(off_db, 30)) / 10)  # TR 38.901's element.


class World:
    def __init__(self, network, rays):
        self.nodes = {node["id"]: DEFAULT_UE | node for node in network["nodes"]}
        self.tables = network["channel"]["rate_tables"]
        self.rays = rays
        self.beams = {}  # By a node and its peer.
        self.ratios = {}
        for node in network["nodes"]:
            if "parent" in node:
                self.train(node["id"], node["parent"])

    def train(self, a, b):
        pairs = [(Beam(self.nodes[a], ray.leaves), Beam(self.nodes[b], ray.arrives)) for ray in self.rays[a, b]]
        if pairs:
            self.beams[a, b], self.beams[b, a] = max(pairs, key=lambda pair: self.gain(a, b, *pair))

    def gain(self, sender, receiver, tx_beam, rx_beam):
        rays = self.rays[sender, receiver]
        return sum(ray.gain * tx_beam.gain(ray.leaves) * rx_beam.gain(ray.arrives) for ray in rays)

    def over_noise(self, link, source):
        """What a link's receiver hears of a link's sender: the SNR if the two are one, and else the INR."""
        if (link, source) not in self.ratios:
            sender, receiver = source[0], link[1]
            beams = self.beams.get(source), self.beams.get(link[::-1])
            level_db = self.nodes[sender]["power_dbm"] - NOISE_DBM - self.nodes[receiver]["noise_figure_db"]
            gain = self.gain(sender, receiver, *beams) if all(beams) else 0.0
            self.ratios[link, source] = gain * 10 ** (level_db / 10)
        return self.ratios[link, source]

    def rate_mbps(self, link, on_air):
        interference = sum(self.over_noise(link, other) for other in on_air if not set(other) & set(link))
        sinr = self.over_noise(link, link) / (1 + interference)
        tables = [self.tables[self.nodes[end]["equipment"]] for end in link if "equipment" in self.nodes[end]]
        return min(max([0.0] + [rate for db, rate in table if sinr >= 10 ** (db / 10)]) for table in tables)

    def route(self, ue, direction):
        node = self.nodes[ue]
        if "parent" not in node:
            return []
        link = (node["parent"], ue) if direction == "dl" else (ue, node["parent"])
        return [link, *self.route(node["parent"], direction)]


def carried_mbps(world, schedule):
    """What each link carries, from the SINR in each part of the band in which the same links are on air."""
    carried = defaultdict(float)
    for slot in range(schedule["slots"]):
        grants = [grant for grant in schedule["allocations"] if grant["slot"] == slot]
        spans = [((grant["from"], grant["to"]), grant["offset"], grant["offset"] + grant["share"]) for grant in grants]
        edges = sorted({edge for _, *ends in spans for edge in ends})
        for low, high in itertools.pairwise(edges):
            on_air = [link for link, start, end in spans if start <= low and high <= end]
            for link in on_air:
                carried[link] += world.rate_mbps(link, on_air) * (high - low) / schedule["slots"]
    return carried


def score(network_path, schedule_path, paths_path, extra_db_per_bounce=0.0):
    """A flow gets its promised rate, cut by the largest part that any link on its route falls short."""
    network, schedule = (json.loads(Path(path).read_text()) for path in (network_path, schedule_path))
    world = World(network, read_rays(paths_path, extra_db_per_bounce))
    flows = [flow for flow in schedule["flows"] if flow["rate_mbps"] > 0]
    routes = [world.route(flow["ue"], flow["direction"]) for flow in flows]
    traffic_mbps = defaultdict(float)
    for flow, route in zip(flows, routes, strict=True):
        for link in route:
            traffic_mbps[link] += flow["rate_mbps"]
    carried = carried_mbps(world, schedule)
    part = {link: min(carried[link] / mbps, 1.0) for link, mbps in traffic_mbps.items()}
    delivered = [min(part[link] for link in route) for route in routes]
    return Score(
        served_ues=len({flow["ue"] for flow in flows}),
        links_that_hold=float(np.mean([value >= HOLDS for value in part.values()])),
        rate_delivered=float(np.average(delivered, weights=[flow["rate_mbps"] for flow in flows])),
    )


def part_found(found_path, reference_path, min_gain_db=-125.0):
    """The part of a table's strong paths that another has too, within 1 degree, 0.5 m and 1.5 dB."""
    tolerance = {"gain_db": 1.5, "length_m": 0.5}
    tolerance |= {f"{end}_{angle}_deg": 1.0 for end in ("from", "to") for angle in ("azimuth", "elevation")}
    other_end = {"from": "to", "to": "from"}
    found = defaultdict(list)
    with Path(found_path).open() as file:
        for row in csv.DictReader(file):
            turned = {re.sub("^(from|to)", lambda end: other_end[end[0]], name): cell for name, cell in row.items()}
            found[row["from"], row["to"]].append(row)
            found[row["to"], row["from"]].append(turned)

    def is_near(name, row, other):
        difference = float(row[name]) - float(other[name])
        return abs(wrapped(difference) if "azimuth" in name else difference) <= tolerance[name]

    def is_found(row):
        return any(all(is_near(name, row, other) for name in tolerance) for other in found[row["from"], row["to"]])

    with Path(reference_path).open() as file:
        return float(np.mean([is_found(row) for row in csv.DictReader(file) if float(row["gain_db"]) > min_gain_db]))
