"""Evaluate, greedy, exhaustive, LTE's static frames and fixed patterns."""

import math
import random

import networks
import peers
import pytest
from pytest import approx
from support import CASES, cell, chain, rates, small, solved

import dtdd


def random_modes(network, seed, slots=12):
    rng = random.Random(seed)
    while True:
        modes = {name: "".join(rng.choices("TR-", (5, 5, 1), k=slots)) for name in network.stations}
        pairs = [set(zip(modes[n.parent], modes[n.id], strict=True)) for n in network.nodes if n.role == "relay"]
        if all({("T", "R"), ("R", "T")} <= seen for seen in pairs):
            return modes


@pytest.mark.parametrize("multiplexing", ["fdm", "sdm"])
@pytest.mark.parametrize("seed", range(15))
def test_evaluate_agrees_with_cvxpy(seed, multiplexing):
    network = small(seed, 3, 6)
    modes = random_modes(network, seed)
    expected = peers.cvxpy_fixed_modes(network, modes, multiplexing)
    if expected == -math.inf:
        with pytest.raises(dtdd.InfeasibleError):
            dtdd.evaluate(network, modes, multiplexing)
        return
    schedule = dtdd.evaluate(network, modes, multiplexing)
    assert dtdd.verify(network, schedule)
    assert schedule.modes == modes
    assert schedule.utility == approx(expected, abs=1e-4)
    assert schedule.bound == approx(dtdd.solve(network, 12, multiplexing=multiplexing).bound)


@pytest.mark.parametrize("fairness", [0.5, 2, "max-min"])
@pytest.mark.parametrize("seed", range(3))
def test_evaluate_agrees_with_cvxpy_under_other_fairness(seed, fairness):
    network = small(seed, 3, 6)
    modes = random_modes(network, seed)
    expected = peers.cvxpy_fixed_modes(network, modes, fairness=fairness)
    assert dtdd.evaluate(network, modes, fairness=fairness).utility == approx(expected, rel=2e-4)


def test_evaluate_lets_a_tdm_relay_choose_its_side():
    schedule = dtdd.evaluate(chain(1), {"bs": "TTRR", "r1": "RRTT"}, "tdm")
    assert dtdd.verify(chain(1), schedule)
    assert rates(schedule) == approx({"u dl": 250, "u ul": 250})


def test_modes_that_starve_a_flow_still_serve_the_rest():
    schedule = dtdd.evaluate(cell({}), {"bs": "TT-T"})
    assert rates(schedule) == approx({"u0 dl": 750, "u0 ul": 0})
    assert (schedule.utility, schedule.status) == (-math.inf, "feasible")
    assert dtdd.verify(cell({}), dtdd.load_schedule(schedule.to_dict()))


@pytest.mark.parametrize(
    ("modes", "message"),
    [
        ({"bs": "TR"}, "'r1' carries traffic but has no modes"),
        ({"bs": "TR", "r1": "RTT"}, "make them equal"),
        ({"bs": "TX", "r1": "RT"}, "write T, R or -"),
        ({"bs": "TR", "r1": "RT", "u": "RT"}, "not a donor or relay"),
    ],
)
def test_bad_modes(modes, message):
    with pytest.raises(dtdd.InputError, match=message):
        dtdd.evaluate(chain(1), modes)


def test_the_airtime_bound_is_approached_with_many_slots():
    network = networks.tree(3, 6, 20, 3)
    limit = peers.cvxpy_airtime(network)
    assert limit - 0.01 < solved(network, 640).utility <= limit + 1e-4


def test_exhaustive_tries_each_multiset_once():
    assert solved(small(0), 4, "exhaustive").inner_solves == math.comb(11, 4)


def test_exhaustive_refuses_with_the_count():
    with pytest.raises(dtdd.InputError, match=f"{math.comb(39, 8):,} slot multisets"):
        dtdd.solve(small(0, 4, 6), 8, "exhaustive")


@pytest.mark.parametrize("name", ["star-4-relays-8-slots.json", "tree-8-relays.json"])
def test_greedy_climbs_from_its_start(name):
    network = dtdd.load(CASES / name)
    schedule = solved(network, 8, "greedy")
    start = {}
    for station in network.stations:
        node, hops = network[station], 0
        while node.parent:
            node, hops = network[node.parent], hops + 1
        start[station] = "TTTTRRRR"[:: (-1) ** hops]
    assert dtdd.evaluate(network, start).utility + 0.01 < schedule.utility <= schedule.bound
    assert schedule.inner_solves > len(network.stations)


def test_an_lte_row_by_hand():
    # Row 0 leaves DUUDDUUD, with one subframe reserved each way: the backhaul limits both flows.
    schedule = solved(chain(1), method="static", configuration="lte-0")
    assert (schedule.slots, schedule.modes["bs"], schedule.modes["r1"]) == (8, "TRRTTRRT", "TRRRTRTT")
    assert rates(schedule) == approx({"u dl": 125, "u ul": 125})


def test_static_picks_the_best_row():
    network = dtdd.drop(4, 10, 2)
    rows = {f"lte-{i}": solved(network, method="static", configuration=f"lte-{i}").utility for i in range(19)}
    papers = [utility for name, utility in rows.items() if name not in [f"lte-{i}" for i in range(11, 18)]]
    assert solved(network, method="static").utility == max(papers) < solved(network, 8).utility
    assert solved(network, method="static", configuration="all").utility == max(rows.values())


def test_static_says_when_a_network_is_too_deep_for_lte():
    with pytest.raises(dtdd.InputError, match=r"LTE relaying allows one backhaul hop.*'r2'"):
        dtdd.solve(chain(2), method="static")


def test_a_pattern_by_hand():
    assert rates(solved(cell({}), 5, pattern="DDDSU:6:4:4")) == approx({"u0 dl": 48_000 / 70, "u0 ul": 18_000 / 70})


@pytest.mark.parametrize("seed", range(8))
def test_a_pattern_equals_scip(seed):
    network = small(seed + 40, 3, 5)
    pieces = [("D", 1)] * 3 + [("D", 10 / 14), ("U", 2 / 14), ("U", 1)]
    utility, proven = peers.scip(network, 5, pattern=pieces, gap=1e-5)
    assert proven
    if utility == -math.inf:
        with pytest.raises(dtdd.InfeasibleError):
            dtdd.solve(network, 5, pattern="DDDSU")
    else:
        assert solved(network, 5, pattern="DDDSU", tolerance=1e-6).utility == approx(utility, abs=2e-3)


@pytest.mark.parametrize("seed", [1, 6, 9])
def test_a_pattern_is_proven_where_uplinks_compete_for_special_slots(seed):
    assert solved(dtdd.drop(8, 10, seed), 10, pattern="DDDSU", work_limit=0.1).status == "optimal"


def test_the_worst_wait_by_hand():
    # A bit that just misses the donor's slot waits for the next frame, and then crosses both hops.
    forward = dtdd.evaluate(chain(1, ul_weight=0), {"bs": "T---", "r1": "RT--"})
    backward = dtdd.evaluate(chain(1, ul_weight=0), {"bs": "T---", "r1": "R--T"})
    assert (forward.flows[0].delay_slots, backward.flows[0].delay_slots) == (6, 8)


def test_ordering_for_delay_shortens_waits_at_no_cost_in_rate():
    network = networks.tree(2, 5, 15, 4)
    usual, quick = (solved(network, 20, order=order) for order in ("switches", "delay"))
    assert quick.utility == approx(usual.utility, abs=1e-4)
    assert max(flow.delay_slots for flow in quick.flows) < 0.8 * max(flow.delay_slots for flow in usual.flows)
