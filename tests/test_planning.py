"""Choosing the tree."""

import itertools
import json
import math
import random

import numpy as np
import pytest
from pytest import approx
from support import CASES, EXAMPLES, solved

import dtdd
from dtdd import Network, Node

ROUTING = CASES / "routing"
CHAIN = "id,role\nd,donor\na,relay\nb,relay\nu,ue\nv,ue\n"
CHAIN_LINKS = {"da": 4000, "ab": 4000, "db": 100, "bu": 3000, "du": 20, "bv": 3000, "av": 50}


def links_text(capacities):
    rows = (f"{a},{b},{mbps}\n{b},{a},{mbps}\n" for (a, b), mbps in capacities.items())
    return "from,to,capacity_mbps\n" + "".join(rows)


def parents(plan):
    return {node.id: node.parent for node in plan.network.nodes if node.role != "donor"}


@pytest.mark.parametrize("case", json.loads((ROUTING / "expected.json").read_text()), ids=lambda case: case["sites"])
def test_best_known_routings(case):
    plan = dtdd.plan(ROUTING / case["sites"], ROUTING / case["links"], slots=case["slots"])
    schedule = solved(plan.network, case["slots"])
    assert len(schedule.flows) == case["flows"]
    assert case["best_known_utility"] - case["flows"] * math.log(1.001) <= schedule.utility <= plan.bound


@pytest.mark.parametrize("multiplexing", ["fdm", "tdm"])
@pytest.mark.parametrize("seed", range(12))
def test_tiny_instances_against_every_tree(seed, multiplexing, file):
    rng, roles = random.Random(seed), {"d": "donor", "a": "relay", "b": "relay", "u": "ue", "v": "ue", "w": "ue"}
    pairs = ["da", "db", "ab", *map("".join, itertools.product("dab", "uvw"))]
    capacity = {pair: round(10 ** rng.uniform(1.5, 3.8)) for pair in pairs}
    best = -math.inf
    for choice in itertools.product("db", "da", "dab", "dab", "dab"):
        if choice[:2] != ("b", "a"):
            links = [(c, p, capacity.get(p + c) or capacity[c + p]) for c, p in zip("abuvw", choice, strict=True)]
            tree = Network([Node("d", "donor"), *(Node(c, roles[c], p, mbps, mbps) for c, p, mbps in links)])
            best = max(best, dtdd.solve(tree, 8, multiplexing=multiplexing).utility)
    sites = file("id,role\n" + "".join(f"{name},{role}\n" for name, role in roles.items()), "sites.csv")
    plan = dtdd.plan(sites, file(links_text(capacity)), slots=8, multiplexing=multiplexing)
    assert plan.schedule.utility == approx(best, abs=6e-3)
    assert plan.bound >= best


def test_optimised_beats_the_papers_star_and_never_loses_to_least_loss():
    gains = []
    for seed in range(40):
        network = dtdd.drop(4, 10, seed)
        star, best, plain = (
            solved(network, 8),
            dtdd.plan(network, slots=8),
            dtdd.plan(network, routing="least-loss", slots=8),
        )
        assert {flow.id for flow in best.schedule.flows} >= {flow.id for flow in (*star.flows, *plain.schedule.flows)}
        assert plain.schedule.utility <= best.schedule.utility <= best.bound
        gains.append(math.exp((best.schedule.utility - star.utility) / len(star.flows)))
    assert np.mean(gains) >= 1.15


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, {"a": "d", "b": "a", "u": "b", "v": "b"}),
        ({"max_hops": 2}, {"a": "d", "b": "d", "u": "b", "v": "a"}),
        ({"max_hops": 1}, {"a": "d", "b": "d", "u": "d", "v": None}),
    ],
)
def test_hop_limits(options, expected, file):
    assert parents(dtdd.plan(file(CHAIN, "sites.csv"), file(links_text(CHAIN_LINKS)), **options)) == expected


@pytest.mark.parametrize("routing", ["optimised", "least-loss"])
@pytest.mark.parametrize("seed", range(5))
def test_limits_hold_on_a_larger_plan(routing, seed):
    plan = dtdd.plan(EXAMPLES / "sites.csv", ues=60, seed=seed, routing=routing, max_hops=3, max_children=7)
    chosen = [parent for parent in parents(plan).values() if parent]
    assert max(map(chosen.count, chosen)) <= 7
    assert max(map(int, plan.to_dict()["ues_by_hops"])) <= 3
    assert plan.to_dict()["coverage"] > 0.9


def test_a_pinned_parent_is_kept(file):
    sites = file("id,role,parent\nd,donor,\na,relay,\nb,relay,d\nu,ue,d\nv,ue,\n", "sites.csv")
    assert parents(dtdd.plan(sites, file(links_text(CHAIN_LINKS)))).items() >= {"b": "d", "u": "d"}.items()


def test_a_site_without_links_is_unreachable(file):
    plan = dtdd.plan(file(CHAIN + "far,ue\n", "sites.csv"), file(links_text(CHAIN_LINKS)))
    assert (plan.unreachable, plan.to_dict()["coverage"]) == (("far",), approx(2 / 3))


def test_well_spread_donors_and_scattered_ues(file):
    rows = "".join(f"s{x}-{y},{x},{y}\n" for x in (0, 50, 100, 900, 950, 1000) for y in (0, 50, 100))
    sites = file("id,x_m,y_m\n" + rows)
    plan = dtdd.plan(sites, donors=2, ues=30, ue_radius_m=20)
    assert [node.id for node in plan.network.nodes if node.role == "donor"] == ["s50-50", "s950-50"]
    at = {role: [(n.x_m, n.y_m) for n in plan.network.nodes if (n.role == "ue") == role] for role in (True, False)}
    assert [min(math.dist(ue, site) for site in at[False]) <= 20.001 for ue in at[True]] == [True] * 30
    assert plan.network == dtdd.plan(sites, donors=2, ues=30, ue_radius_m=20).network


def test_geojson_has_rates_and_loads(tmp_path):
    plan = dtdd.plan(EXAMPLES / "sites.csv", ues=20)
    plan.write_geojson(tmp_path / "map.geojson")
    features = json.loads((tmp_path / "map.geojson").read_text())["features"]
    points = {f["properties"]["id"]: f for f in features if f["geometry"]["type"] == "Point"}
    assert points["Town hall"]["geometry"]["coordinates"] == [0.1218, 52.2053]
    shares = [item.share for item in plan.schedule.allocations if "Library" in (item.sender, item.receiver)]
    assert points["Library"]["properties"]["load"] == approx(sum(shares) / 10)
    assert len(features) == 2 * len(points) - 2
    carried = sum(points[name]["properties"]["dl_rate_mbps"] for name in ("Town hall", "Station"))
    assert carried == approx(sum(flow.rate_mbps for flow in plan.schedule.flows if flow.direction == "dl"))
