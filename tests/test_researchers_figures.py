"""Regret, a controller's queues, settling and intervals: the figures that a researcher reports."""

import gymnasium
import numpy as np
import pytest
from pytest import approx
from support import cell, small

import dtdd
from dtdd import Network, Node
from dtdd.studies._bootstrap import Bootstrap

AVENUE = dtdd.load(dtdd.example("avenue.csv"))
EVEN = [1] * 5 + [0] * 5
POOR = [1] * 9 + [0]


@pytest.mark.parametrize(
    ("changes", "action", "regret"), [("9,u0,100,100\n", POOR, 0.4), ("0,u0,100,100\n9,u0,1000,1000\n", EVEN, 0)]
)
def test_regret_values_the_action_and_the_optimum_at_the_same_capacities(changes, action, regret, file):
    env = dtdd.make_env(
        cell({}), seconds=0.02, capacities=file("time_ms,node,dl_capacity_mbps,ul_capacity_mbps\n" + changes)
    )
    env.reset(seed=1)
    assert env.step(action)[-1]["regret"] == approx(regret, abs=1e-3)


def test_regret_is_the_actions_own_even_if_it_applies_later():
    env = dtdd.make_env(cell({}), seconds=0.1, control_delay_frames=2)
    env.reset(seed=1)
    assert [env.step(action)[-1]["regret"] for action in (POOR, POOR, EVEN)] == approx([0.4, 0.4, 0], abs=1e-3)


def test_copies_of_a_seeded_environment_differ():
    spec = dtdd.make_env(AVENUE, traffic="ftp3", seconds=0.03, seed=5).spec
    assert len(set(gymnasium.make_vec(spec, 3, vectorization_mode="sync").reset()[1]["seed"])) == 3


def test_a_kilobit_at_the_donor_takes_no_time_from_data_at_the_relay():
    ues = [Node(name, "ue", "r", 10000, 10000, ul_weight=0) for name in "uv"]
    network = Network([Node("bs", "donor"), Node("r", "relay", "bs", 1000, 1000), *ues])
    decision = dtdd.Scheduler(network).step(queue_mbit=[[0, 50], [0.001, 0]])
    assert (decision.status, decision.rate_mbps.tolist()) == ("optimal", approx([5000, 0.1]))
    assert decision.share[1, 0].mean() == approx(1e-4)


def path_of(network, flow):
    """The nodes whose links a flow crosses, from its source on."""
    names = [flow.ue]
    while network[network[names[-1]].parent].parent:
        names.append(network[names[-1]].parent)
    return names[::-1] if flow.direction == "dl" else names


@pytest.mark.parametrize("seed", range(20))
def test_each_link_gets_just_the_time_for_what_has_yet_to_cross_it(seed):
    network = small(seed, relays=2, ues=4)
    rng = np.random.default_rng(seed)
    paths = [path_of(network, flow) for flow in network.flows]
    queues = rng.exponential(10, (len(paths), 3)) * rng.integers(2, size=(len(paths), 3))
    queues[np.arange(3) >= np.array([len(path) for path in paths])[:, None]] = 0
    scheduler = dtdd.Scheduler(network)
    decision = scheduler.step(queue_mbit=queues)
    needed_mbps = np.zeros((len(network), 2))
    for flow, path, queue, rate_mbps in zip(network.flows, paths, queues, decision.rate_mbps, strict=True):
        for name, part in zip(path, queue.cumsum() / (queue.sum() or 1), strict=False):
            needed_mbps[list(network).index(name), int(flow.direction == "ul")] += part * rate_mbps
    assert decision.share.mean(axis=2) * scheduler.capacity_mbps == approx(needed_mbps, rel=1e-5, abs=1e-6)
    # Data that is all still at its source is no easier to carry.
    at_source = np.column_stack([queues.sum(axis=1), np.zeros((len(paths), 2))])
    assert decision.utility >= scheduler.step(queue_mbit=at_source).utility - 1e-3


def test_a_run_has_not_settled_while_one_small_flow_falls_behind():
    options = {"traffic": "constant", "dl_load_mbps": 200, "ul_load_mbps": 2, "seconds": 2}
    assert dtdd.simulate(AVENUE, "static", **options).settled
    assert not dtdd.simulate(AVENUE.replace("ue8", ul_capacity_mbps=1), "static", **options).settled


@pytest.mark.parametrize(("per_drop", "tolerance"), [(7, 1e-12), (400, 0.03)])
def test_each_resample_has_the_same_percentile_as_the_figure(per_drop, tolerance):
    values = np.random.default_rng(1).lognormal(size=(5, per_drop))
    bootstrap = Bootstrap(5, seed=1)
    estimates = bootstrap.percentiles(values.ravel(), np.repeat(np.arange(5), per_drop), [5, 50])
    expected = [np.percentile(np.repeat(values, counts.astype(int), axis=0), [5, 50]) for counts in bootstrap._counts]
    assert np.transpose(estimates) == approx(np.array(expected), rel=tolerance)


@pytest.mark.parametrize(("drops", "is_flagged"), [(5, True), (20, False)])
def test_intervals_from_few_drops_are_flagged(drops, is_flagged):
    study = dtdd.study({"methods": ["optimal"], "relays": 1, "ues": 2}, drops=drops, jobs=1)
    assert ("caveat" in study.to_dict()) == is_flagged


def test_a_study_on_a_carrier_gives_the_sinr_that_its_rates_rest_on():
    scenario = {"methods": ["optimal"], "relays": 1, "ues": 3, "nr": "120khz-100mhz"}
    wide, narrow = (dtdd.study(scenario | band, drops=2, jobs=1).scenarios[0] for band in ({}, {"bandwidth_mhz": 100}))
    assert wide["sinr_db"]["dl"] == approx(narrow["sinr_db"]["dl"], abs=1e-3)


@pytest.mark.parametrize("min_mbps", [0, 1500])
def test_data_at_a_relay_is_not_held_to_the_rate_of_data_behind_its_backhaul(min_mbps):
    ues = [
        Node("a", "ue", "r", 5000, 5000, ul_weight=0, dl_min_mbps=min_mbps),
        Node("b", "ue", "r", 5000, 5000, ul_weight=0),
    ]
    network = Network([Node("bs", "donor"), Node("r", "relay", "bs", 1000, 1000), *ues])
    decision = dtdd.Scheduler(network).step(queue_mbit=[[0, 50], [50, 0]])
    assert decision.guarantees_met
    assert decision.rate_mbps[0] > 2500
    best_mbps = (2600 * 400) ** 0.5  # With four slots of backhaul. The gap must cover the distance to it.
    assert 0.8 * best_mbps < decision.rate_mbps.prod() ** 0.5 <= best_mbps
    assert decision.rate_mbps.prod() ** 0.5 * (1 + decision.gap) >= best_mbps
