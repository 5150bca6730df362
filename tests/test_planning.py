"""Choosing the tree."""

import itertools
import json
import math
import random

import numpy as np
import pytest
import tiny_plans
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
            dtdd.plan(network, slots=8, coupling="none"),
            dtdd.plan(network, routing="least-loss", slots=8, coupling="none"),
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


def test_a_limit_on_children_does_not_hide_the_best_tree():
    faults = CASES / "faults"
    found = dtdd.plan(faults / "missed-tree-sites.csv", faults / "missed-tree-links.csv", max_children=2).schedule
    assert found.utility == approx(dtdd.solve(dtdd.load(faults / "missed-tree-best.csv")).utility, abs=1e-3)
    assert math.exp(found.utility / 8) == approx(395, abs=0.5)


@pytest.mark.parametrize("first", [0, 20])
def test_tiny_cases_get_the_best_tree(first):
    assert [(seed, miss) for seed in range(first, first + 20) if (miss := tiny_plans.miss(seed))] == []


def test_full_stations_exchange_their_children(file):
    # Each UE's downlink is a hair better at one donor, where its uplink is useless. No single move has room.
    sites, links = ["id,role"], ["from,to,capacity_mbps"]
    for pair in range(20):
        sites += [f"a{pair},donor", f"b{pair},donor", f"u{pair},ue", f"v{pair},ue"]
        for ue, poor, good in ((f"u{pair}", f"a{pair}", f"b{pair}"), (f"v{pair}", f"b{pair}", f"a{pair}")):
            links += [f"{poor},{ue},1001", f"{ue},{poor},10", f"{good},{ue},1000", f"{ue},{good},1000"]
    found = dtdd.plan(file("\n".join(sites), "sites.csv"), file("\n".join(links), "links.csv"), max_children=1)
    assert [flow.rate_mbps for flow in found.schedule.flows] == approx([500] * 80)


def test_new_donors_keep_away_from_those_that_there_are():
    line = [dtdd.Node(f"s{i}", "donor" if i == 10 else "relay", x_m=50.0 * i, y_m=0.0) for i in range(21)]
    with pytest.warns(dtdd.DtddWarning, match="3 in all"):
        network = dtdd.plan(dtdd.Network(line), donors=2, ues=2, coupling="none").network
    assert [node.id for node in network.nodes if node.role == "donor"] == ["s3", "s10", "s17"]


def test_radio_settings_mean_the_same_as_an_object_and_as_a_dictionary():
    for values in ({"frequency_ghz": 60}, {"bandwidth_mhz": 400}, {"model": "paper"}):
        plans = [
            dtdd.plan(EXAMPLES / "sites.csv", ues=3, radio=one, effort=0, work_limit=0.02)
            for one in (values, dtdd.RadioSettings(**values))
        ]
        assert plans[0].network == plans[1].network
        assert plans[0].network.channel["radio"].get("model", "paper") == values.get("model", "umi")
    values = {"bandwidth_mhz": 400}
    assert dtdd.drop(radio=values) == dtdd.drop(radio=dtdd.RadioSettings(**values)) != dtdd.drop()
