"""The scheduler for a controller's loop."""

import dataclasses
import math

import networks
import numpy as np
import pytest
from pytest import approx
from support import cell, chain

import dtdd
from dtdd import Alternative, Network, Node


def test_the_reusable_scheduler_matches_fresh_solves():
    network, rng = networks.tree(5, 6, 20, 3), np.random.default_rng(0)
    scheduler = dtdd.Scheduler(network, 10, work_limit=1)
    for _ in range(10):
        capacity = scheduler.capacity_mbps * rng.uniform(0.3, 1.5, (len(network.nodes), 2))
        nodes = [
            Node(n.id, n.role, n.parent, *(c if n.parent else ()))
            for n, c in zip(network.nodes, capacity.tolist(), strict=True)
        ]
        decision = scheduler.step(capacity)
        assert decision.status == "optimal"
        assert decision.utility == approx(dtdd.solve(Network(nodes), 10).utility, abs=1e-4 * len(network.flows))
        assert dtdd.evaluate(Network(nodes), decision.modes).utility >= decision.utility - 1e-6


def test_the_reusable_scheduler_takes_weights_backlogs_and_dead_links():
    scheduler = dtdd.Scheduler(cell({"ul_weight": 0}, {"ul_weight": 0}))
    assert scheduler.step(weight=[3, 1]).rate_mbps == approx([750, 250])
    decision = scheduler.step(backlog_mbit=[1, math.inf])
    assert (decision.rate_mbps, decision.share[1:, 0].mean(axis=1)) == (approx([100, 900]), approx([0.1, 0.9]))
    assert scheduler.step([[0, 0], [0, 0], [500, 0]]).rate_mbps == approx([0, 500])
    assert scheduler.step(backlog_mbit=[0, 0]).modes == {"bs": "-" * 10}
    with pytest.raises(dtdd.InputError, match=r"weight\[1\] is nan"):
        scheduler.step(weight=[1, math.nan])


def as_schedule(network, decision, multiplexing, fairness):
    """For `verify`."""
    allocations = []
    for (node, way, slot), share in zip(
        np.argwhere(decision.share).tolist(), decision.share[decision.share != 0], strict=True
    ):
        ends = (network.nodes[node].parent, network.nodes[node].id)
        allocations.append({"from": ends[way], "to": ends[1 - way], "slot": slot, "share": share})
    flows = [
        {"ue": flow.ue, "direction": flow.direction, "rate_mbps": rate}
        for flow, rate in zip(network.flows, decision.rate_mbps.tolist(), strict=True)
    ]
    slots = decision.share.shape[2]
    head = {"format": "dtdd-schedule", "version": 1, "slots": slots, "multiplexing": multiplexing}
    body = {"modes": dict(decision.modes), "flows": flows, "allocations": allocations}
    bound = decision.utility + len(flows) * math.log1p(decision.gap)
    bound = decision.utility * (1 + decision.gap) if fairness == "max-min" else bound
    proof = {"utility": decision.utility, "bound": bound, "gap": decision.gap, "status": decision.status}
    return dtdd.load_schedule(head | body | proof | {"fairness": fairness})


@pytest.mark.parametrize("deadline_ms", [0, 2, 8])
@pytest.mark.parametrize("fairness", ["proportional", "max-min"])
def test_a_deadline_leaves_a_valid_schedule_and_a_true_gap(deadline_ms, fairness):
    network = networks.tree(2, 30, 150, 4)
    decision = dtdd.Scheduler(network, 20, "tdm", fairness=fairness).step(deadline_ms=deadline_ms)
    assert dtdd.verify(network, as_schedule(network, decision, "tdm", fairness)).breaches == ()
    best = dtdd.solve(network, 20, multiplexing="tdm", fairness=fairness, tolerance=5e-3, work_limit=0.05)
    rise = (
        best.utility / decision.utility if fairness == "max-min" else math.exp((best.utility - decision.utility) / 300)
    )
    assert rise <= (1 + decision.gap) * (1 + 1e-9)
    assert (decision.status == "optimal") == (decision.gap <= 1e-4)


def test_guarantees_are_met_or_said_not_to_be_by_a_deadline():
    nodes = [
        dataclasses.replace(n, dl_min_mbps=1.0) if n.role == "ue" else n for n in networks.tree(3, 12, 40, 3).nodes
    ]
    scheduler, is_down = dtdd.Scheduler(Network(nodes), 20, "tdm"), slice(0, None, 2)
    hurried, patient = scheduler.step(deadline_ms=0), scheduler.step(deadline_ms=10_000)
    assert patient.guarantees_met
    for decision in (hurried, patient):
        assert decision.rate_mbps.min() > 0
        assert not decision.guarantees_met or decision.rate_mbps[is_down].min() >= 1 - 1e-6


def test_data_at_a_relay_needs_no_backhaul():
    scheduler = dtdd.Scheduler(chain(1, ul_weight=0))
    assert scheduler.step(queue_mbit=[[50, 0]]).rate_mbps == approx([500])
    decision = scheduler.step(queue_mbit=[[0, 50]])
    assert (decision.rate_mbps, decision.share[1].sum()) == (approx([1000]), 0)


def test_a_longer_queue_gets_more():
    scheduler = dtdd.Scheduler(cell({"ul_weight": 0}, {"ul_weight": 0}))
    assert scheduler.step(queue_mbit=[[300], [100]]).rate_mbps == approx([750, 250])


def test_a_node_can_move_to_another_parent():
    ue = Node("u", "ue", "r", 1000, 1000, ul_weight=0, alternatives=(Alternative("bs", 700, 700),))
    scheduler = dtdd.Scheduler(Network([Node("bs", "donor"), Node("r", "relay", "bs", 1000, 1000), ue]))
    assert scheduler.step(parent={"u": "bs"}).rate_mbps == approx([700])
    assert scheduler.step([[0, 0], [1000, 1000], [300, 300]], parent=[-1, 0, 0]).rate_mbps == approx([300])
    assert scheduler.step(parent={"r": None}).rate_mbps == approx([0])
    assert scheduler.step().rate_mbps == approx([500])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"parent": {"r1": "r2"}}, "run in a circle"),
        ({"parent": {"r2": "u"}}, "a UE has no children"),
        ({"parent": {"u": "bss"}}, "not a node"),
        ({"parent": {"u": "bs"}}, "give capacity_mbps too"),
        ({"parent": [0, 1]}, "give 4 indices"),
        ({"queue_mbit": [1, 2]}, r"give \(2, 3\)"),
        ({"queue_mbit": [[0, 0, 0, 1], [0, 0, 0, 0]]}, "ends with column 2"),
        ({"queue_mbit": [[1], [1]], "backlog_mbit": [1, 1]}, "give one of them"),
        ({"deadline_ms": -1}, "deadline_ms"),
    ],
)
def test_a_bad_step_is_named(given, message):
    with pytest.raises(dtdd.InputError, match=message):
        dtdd.Scheduler(chain(2)).step(**given)
