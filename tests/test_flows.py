"""No band is left idle that a flow could use, and each flow names what would help it."""

import dataclasses
import math
import random

import networks
import numpy as np
import peers
import pytest
from pytest import approx
from support import CASES, cell, chain, rates, small, solved

import dtdd

FAULTS = CASES / "faults"


def held_at(network, schedule):
    """The network with each flow guaranteed its rate, and all weights equal."""
    nodes = {node.id: node for node in network.nodes}
    for flow in schedule.flows:
        columns = {f"{flow.direction}_min_mbps": flow.rate_mbps * (1 - 1e-6), f"{flow.direction}_weight": 1}
        nodes[flow.ue] = dataclasses.replace(nodes[flow.ue], **columns)
    return dtdd.Network(nodes.values())


def lopsided(seed):
    """Capacities and weights so far apart that some flows count for almost nothing."""
    rng, nodes = random.Random(seed), list(small(seed).nodes)
    nodes[3] = dataclasses.replace(nodes[3], dl_capacity_mbps=20, ul_capacity_mbps=5, dl_min_mbps=0, ul_min_mbps=0)
    nodes[-1] = dataclasses.replace(nodes[-1], dl_weight=rng.choice([1, 0.03]))
    return dtdd.Network(nodes)


def test_a_large_alpha_leaves_no_band_idle():
    found = rates(solved(dtdd.load(FAULTS / "high-alpha.csv"), fairness=8))
    # Everything that the donor does takes a part of its frame, and those parts must fill it.
    airtime = (found["near dl"] + found["far dl"] + found["far ul"]) / 4000 + found["near ul"] / 2000
    assert airtime == approx(1, abs=1e-5)


@pytest.mark.parametrize("fairness", ["proportional", 3, 8, "max-min"])
@pytest.mark.parametrize("seed", range(4))
def test_no_flow_can_rise_for_free_under_any_modes(seed, fairness):
    network, multiplexing = lopsided(seed), ["fdm", "tdm", "sdm"][seed % 3]
    schedule = solved(network, 5, multiplexing=multiplexing, fairness=fairness)
    best, proven = peers.scip(held_at(network, schedule), 5, multiplexing, gap=1e-5)
    assert proven
    # SCIP keeps its rows only to about 0.01 Mb/s.
    assert best - sum(math.log(rate + 0.01) for rate in rates(schedule).values()) < 2e-3


@pytest.mark.parametrize("fairness", [0, 0.5, "proportional", 2, "max-min"])
def test_a_flow_of_almost_no_weight_takes_what_nobody_else_wants(fairness):
    network = cell({"dl_demand_mbps": 100, "ul_weight": 0}, {"dl_weight": 1e-9, "ul_weight": 0})
    assert list(rates(solved(network, fairness=fairness)).values()) == approx([100, 900], rel=1e-3)


@pytest.mark.parametrize("method", ["greedy", "exhaustive", "evaluate"])
@pytest.mark.parametrize("fairness", [8, "max-min"])
def test_no_flow_can_rise_for_free_within_the_modes_of_other_methods(method, fairness):
    network = dtdd.load(FAULTS / "high-alpha.csv")
    if method == "evaluate":
        schedule = dtdd.evaluate(network, {"d": "TTRR", "r": "RTRT"}, fairness=fairness)
    else:
        schedule = solved(network, 4, method, fairness=fairness)
    best = peers.cvxpy_fixed_modes(held_at(network, schedule), schedule.modes)
    assert best - sum(map(math.log, rates(schedule).values())) < 1e-3


@pytest.mark.parametrize("frame", [{"method": "static"}, {"pattern": "DDDSU"}, {"nr": "120khz-400mhz"}])
def test_a_fast_flow_gets_its_share_on_every_frame(frame):
    network = dtdd.load(FAULTS / "high-alpha.csv")
    assert rates(solved(network, fairness=8, **frame))["near dl"] > 350
    assert rates(dtdd.solve(network, fairness=8))["near dl"] > 350
    assert dtdd.Scheduler(network, fairness=8).step().rate_mbps[0] > 350


def test_a_flow_that_fills_its_relay_is_not_limited_by_the_donor():
    flows = solved(dtdd.load(FAULTS / "limited-by.csv"), 4).flows
    assert flows[0].rate_mbps == approx(150)
    assert [(flow.limited_by, flow.limit) for flow in flows] == [("r", "transmit"), *[("d", "transmit")] * 3]


@pytest.mark.parametrize("seed", range(0, 16, 2))
def test_more_band_at_the_named_station_raises_the_flow(seed):
    network, multiplexing = networks.tree(seed, 5, 10, 3), ["fdm", "sdm"][seed % 4 // 2]
    schedule = solved(network, [4, 6, 10][seed % 3], multiplexing=multiplexing)
    named = [(flow.limited_by, "T" if flow.limit == "transmit" else "R") for flow in schedule.flows]
    after = {key: peers.cvxpy_rates(network, schedule.modes, multiplexing, wider=key)[1] for key in {*named, None}}
    assert all(after[key][i] > after[None][i] * 1.0002 for i, key in enumerate(named))


def test_a_flow_without_a_slot_names_the_station(cli, file):
    flows = dtdd.evaluate(chain(2), {"bs": "TTTT", "r1": "RRTT", "r2": "TTTT"}).flows
    assert [(flow.limit, flow.limited_by) for flow in flows] == [("no slot", "r2"), ("no slot", "bs")]
    dtdd.save(chain(1), "network.json")
    assert "no slot at r1" in cli("evaluate", "network.json", file('{"bs": "TT", "r1": "TT"}', "modes.json")).out


def test_the_printed_geometric_mean_is_that_of_a_study(cli, file):
    network = cell({"dl_weight": 9, "ul_weight": 0}, {"ul_weight": 0})
    dtdd.save(network, "network.json")
    weighted = 900**0.9 * 100**0.1
    assert f" {weighted:.0f} " in cli("solve", "network.json").out
    scenario = dtdd.study({"network": "network.json", "methods": ["optimal"]}).scenarios[0]
    assert scenario["rates_mbps"]["optimal"]["dl"]["geometric_mean"] == approx(weighted)
    links = ("--links", file("from,to,capacity_mbps\nbs,u0,1000\nbs,u1,1000"))
    assert f" {weighted:.0f} " in cli("plan", "network.json", *links).out
    saved = cli("plan", "network.json", *links, "--json").json["rates_mbps"]["dl"]
    assert (saved["geometric_mean"], saved["weighted_geometric_mean"]) == approx((np.sqrt(900 * 100), weighted))
