"""The bounds under interference, against brute force and exact optima; and parents that are chosen for interference."""

import itertools
import json
import math
import pickle

import bounds
import numpy as np
import pytest
from interference import KNOWN, mean_mbps
from pytest import approx

import dtdd
from dtdd.radio.interference._graph import _isolated
from dtdd.scheduling.coupled.kernels._cluster_pricing import ClusterLinks, best_revenue

NR = "120khz-400mhz"


def random_cluster(seed, places=5, links_each=3):
    rng = np.random.default_rng(seed)
    links = places * links_each
    snr = 10 ** rng.uniform(0, 4, links)
    price = -np.sort(-rng.random((places, links_each))).ravel() / np.log1p(snr)
    inr = 10 ** rng.uniform(-2, 3, (links, links)) * (rng.random((links, links)) < 0.6)
    is_excluded = rng.random((links, links)) < 0.05
    inr[is_excluded | is_excluded.T] = np.inf
    np.fill_diagonal(inr, 0)
    parent = np.repeat(np.arange(places), links_each)
    graph = _isolated(parent, np.full(links, -1), np.zeros(links, np.int64), np.zeros(places, np.int64))
    graph = graph._replace(snr=snr, noise_limited_mbps=np.log1p(snr))
    return graph, ClusterLinks(np.arange(links), graph.first_link, inr), price


@pytest.mark.parametrize("seed", range(20))
def test_exact_pricing_matches_brute_force_and_never_falls_below_it_when_stopped(seed):
    graph, cluster, price = random_cluster(seed)

    def revenue(links):
        return price[links] @ np.log1p(graph.snr[links] / (1 + cluster.pair_inr[np.ix_(links, links)].sum(axis=1)))

    choices = ([-1, *range(*ends)] for ends in itertools.pairwise(cluster.first_link))
    best = max(revenue([link for link in choice if link >= 0]) for choice in itertools.product(*choices))
    stop = np.zeros(1, np.int64)
    found, on_air, work = best_revenue(graph, cluster, price, 10**9, stop)
    assert found == approx(best, rel=1e-12)
    assert revenue(on_air[on_air >= 0]) == approx(best, rel=1e-12)
    stopped = [best_revenue(graph, cluster, price, limit, stop)[0] for limit in range(1, work, 7)]
    assert min(stopped) >= best * (1 - 1e-12)
    assert stopped[0] > best


def test_clusters_that_are_too_small_never_give_a_false_bound():
    cases = list(
        filter(None, map(bounds.bound_and_score, [*range(40), 505]))
    )  # The last has a lone station with one state.
    assert len(cases) >= 8
    assert all(min(bound, exact_bound) >= score - bounds.MARGIN for bound, exact_bound, score in cases)
    assert any(bound < score + 0.05 for bound, _, score in cases)


@pytest.fixture(scope="module")
def district():
    (case,) = (case for case in json.loads((KNOWN / "expected.json").read_text()) if "bound_mbps" not in case)
    return dtdd.load(KNOWN / case["network"]), {"slots": case["slots"], "coupling": KNOWN / case["coupling"]}


def test_the_districts_bound_is_near_the_value_of_its_relaxation(district):
    network, options = district
    schedule = dtdd.solve(network, **options)
    assert dtdd.verify(network, schedule)
    # An independent prototype found a fractional schedule of 81.13 Mb/s, and the bound without interference is 84.2.
    assert 81.13 <= mean_mbps(schedule) * (1 + schedule.gap) < 82.5
    assert mean_mbps(schedule) > 79
    assert pickle.loads(pickle.dumps(schedule))._search is None


@pytest.mark.parametrize("options", [{"fairness": "max-min"}, {"fairness": 2}, {"pattern": "DDDSU", "slots": 10}])
def test_other_rules_get_a_bound_that_counts_interference(district, options):
    network, coupled = district
    schedule = dtdd.solve(network, **coupled | options, work_limit=0.5)
    assert dtdd.verify(network, schedule)
    assert schedule.utility < schedule.bound < dtdd.solve(network, **coupled | options, work_limit=0).bound


def test_one_bound_counts_a_carriers_overheads_and_interference():
    network = dtdd.drop(4, 10, seed=5, radio={"bandwidth_mhz": 400})
    schedule = dtdd.solve(network, nr=NR, coupling="geometry")
    assert dtdd.verify(network, schedule)
    from_each = [
        dtdd.solve(network, nr=NR, coupling="geometry", method="greedy").bound,  # It counts no interference.
        dtdd.solve(network, nr=dtdd.NrFrame(NR, rules="none", guard_symbols=0), coupling="geometry").bound,
    ]
    assert schedule.bound < min(from_each) - 0.005 * len(schedule.flows)


def crowded_street():
    rng = np.random.default_rng(3)
    x_m, y_m = rng.uniform(0, 260, (2, 70)).tolist()
    roles = ["donor"] * 2 + ["relay"] * 20 + ["ue"] * 48
    sites = [{"id": f"n{i}", "role": role, "x_m": x_m[i], "y_m": y_m[i]} for i, role in enumerate(roles)]
    for site in sites[2:6]:
        site["parent"] = "n0"
    for site in sites:
        site["array"] = "2x2"
    return sites


def test_new_parents_raise_the_rate_and_keep_every_limit_and_pin(monkeypatch):
    options = {"max_hops": 3, "max_children": 7, "work_limit": 0.2, "effort": 0.5, "radio": {"model": "free-space"}}
    plan = dtdd.plan(crowded_street(), **options)
    monkeypatch.setattr("dtdd.planning.routing._coupled_search._GAP_FOR_NEW_PARENTS", math.inf)
    before = dtdd.plan(crowded_street(), **options)
    assert len(plan.schedule.flows) == len(before.schedule.flows)
    assert mean_mbps(plan.schedule) > 1.02 * mean_mbps(before.schedule)
    assert dtdd.verify(plan.network, plan.schedule)
    parent = {node.id: node.parent for node in plan.network.nodes}
    assert [parent[f"n{i}"] for i in range(2, 6)] == ["n0"] * 4
    assert max(list(parent.values()).count(name) for name in parent) <= 7
    three_up = [parent.get(parent.get(parent[name])) for name in parent]
    assert all(parent.get(name) is None for name in three_up)
