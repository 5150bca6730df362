"""The simulation, the reusable scheduler and the interference audit."""

import math

import networks
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from support import STREET, cell, chain, rates, small, solved

import dtdd
from dtdd import Alternative, Network, Node


def balance(result):
    return result.delivered_mbit + result.queued_mbit + result.dropped_mbit


@given(
    seed=st.integers(0, 1000),
    policy=st.sampled_from(["dynamic", "static", "lte", "DDDSU"]),
    settings=st.fixed_dictionaries(
        {
            "traffic": st.sampled_from(["full-buffer", "ftp3", "constant"]),
            "dl_load_mbps": st.sampled_from([0, 30, 900]),
            "buffer_mbit": st.sampled_from([None, 0.5, 6]),
            "blockage": st.sampled_from(["none", "access", "all"]),
            "blockage_db": st.sampled_from([15.8, math.inf]),
            "handover_ms": st.sampled_from([None, 0, 25]),
            "every_frames": st.integers(1, 3),
            "control_delay_frames": st.integers(0, 2),
            "multiplexing": st.sampled_from(["fdm", "tdm", "sdm"]),
        }
    ),
)
def test_offered_is_delivered_plus_queued_plus_dropped(seed, policy, settings):
    network = dtdd.drop(3, 6, seed)
    run = dtdd.simulate(network, policy, seed=seed, seconds=0.25, blockage_per_s=8, blockage_ms=60, **settings)
    for result in (run, *run.flows):
        assert result.offered_mbit == approx(balance(result), rel=1e-9, abs=1e-9)
        assert min(result.delivered_mbit, result.queued_mbit, result.dropped_mbit) >= -1e-9
    assert (
        all(
            hop.peak_queue_mbit <= (settings["buffer_mbit"] or math.inf) + 1e-6 for f in run.flows for hop in f.hops[:1]
        )
        or run.handovers
    )
    assert max(run.airtime.values()) <= 1 + 1e-9


@pytest.mark.parametrize("multiplexing", ["fdm", "tdm", "sdm"])
@pytest.mark.parametrize(("policy", "pattern"), [("dynamic", None), ("static", None), ("DDDSU", "DDDSU")])
@pytest.mark.parametrize("seed", range(5))
def test_full_buffers_give_the_rates_of_solve(seed, policy, pattern, multiplexing):
    network = small(seed, 4, 10)
    run = dtdd.simulate(network, policy, seconds=1, multiplexing=multiplexing)
    assert rates(run) == approx(rates(dtdd.solve(network, multiplexing=multiplexing, pattern=pattern)), rel=0.01)


def test_one_link_is_an_m_d_1_queue():
    service_ms, load, slot_ms = 40, 0.5, 1
    network = cell({"dl_capacity_mbps": 100, "ul_weight": 0})
    runs = [dtdd.simulate(network, traffic="ftp3", dl_load_mbps=50, seconds=40, seed=seed) for seed in range(12)]
    means = [np.nanmean(run.files.delay_ms) for run in runs]
    # Pollaczek and Khinchine's mean, plus the wait for a slot to begin.
    expected = service_ms * (1 + load / (2 * (1 - load))) + slot_ms / 2
    error = np.std(means, ddof=1) / math.sqrt(len(means))
    assert error < 0.04 * expected
    assert np.mean(means) == approx(expected, abs=3 * error)


def test_a_file_crosses_hops_only_in_their_slots(file):
    trace = file("time_ms,ue,direction,size_mbit\n0,u,dl,1\n")
    modes = {"bs": "----T-----", "r1": "--T-R-----"}
    run = dtdd.simulate(chain(1), lambda state: modes, arrivals=trace, seconds=0.03)
    assert run.files.delay_ms.tolist() == approx([13])  # At the relay after 5 ms, with its source idle since.
    assert [hop.delay_ms for hop in run.flows[0].hops] == approx([5, 8])


def test_unfinished_and_dropped_files_are_counted(file):
    trace = file("time_s;UE;Direction;size_mbyte\n0;u0;DL;10\n0,01;u0;DL;10\n")
    summary = dtdd.simulate(cell({"ul_weight": 0}), arrivals=trace, seconds=0.05, buffer_mbit=100).to_dict()
    assert (summary["delivered_mbit"], summary["queued_mbit"], summary["dropped_mbit"]) == approx((50, 30, 80))
    files = summary["files"]["all"]
    assert (files["count"], files["unfinished"], files["dropped"]) == (2, 1, 1)
    assert files["throughput_mbps"]["p50"] == approx(500)


def test_a_link_that_falls_to_zero_and_handover(file):
    ue = Node("u", "ue", "a", 1000, 1000, ul_weight=0, alternatives=(Alternative("b", 400, 400),))
    network = Network([Node("a", "donor"), Node("b", "donor"), ue])
    trace = file("time_s,node,dl_capacity_mbps\n0.5,u,0\n")
    assert rates(dtdd.simulate(network, capacities=trace, seconds=1)) == approx({"u dl": 500})
    moved = dtdd.simulate(network, capacities=trace, seconds=1, handover_ms=100)
    assert (moved.handovers, rates(moved)) == (1, approx({"u dl": 500 + 0.4 * 400}))


def test_blockage_takes_its_share_of_the_time():
    settings = {"blockage": "all", "blockage_db": math.inf, "blockage_per_s": 2, "blockage_ms": 250}
    run = dtdd.simulate(cell({"ul_weight": 0}), "static", seconds=300, **settings)
    assert rates(run)["u0 dl"] == approx(1000 * 0.5 / 0.75, rel=0.08)


def test_policies_get_the_same_arrivals_and_a_seed_repeats():
    def run(policy, seed=4):
        return dtdd.simulate(dtdd.load(STREET), policy, traffic="ftp3", blockage="all", seconds=2, seed=seed)

    assert run("dynamic").to_dict() == run("dynamic").to_dict() != run("dynamic", 5).to_dict()
    assert np.array_equal(run("dynamic").files.arrival_s, run("DDDSU").files.arrival_s)
    assert np.array_equal(run("dynamic").series.weakened_links, run("static").series.weakened_links)


def test_dynamic_follows_a_turn_in_traffic_and_delay_slows_it(file):
    trace = file("time_s,ue,direction,size_mbit\n0,u0,dl,100\n0.5,u0,ul,100\n")

    def delay_ms(policy, **settings):
        return dtdd.simulate(cell({}), policy, arrivals=trace, seconds=1, **settings).files.delay_ms.tolist()

    assert delay_ms("dynamic") == approx([100, 100], abs=5)
    assert delay_ms("static") == approx([200, 200], abs=5)
    assert delay_ms("dynamic", control_delay_frames=4) == approx([120, 120], abs=5)


def test_a_bad_policy_is_named():
    with pytest.raises(dtdd.InputError, match="at 0 s: it gave modes for 2 slots; give 10"):
        dtdd.simulate(cell({}), lambda state: {"bs": "TR"})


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


def two_cells(apart_m):
    """UEs side by side, one receiving and one sending."""
    sites = [
        Node("a", "donor", x_m=-100, y_m=0),
        Node("b", "donor", x_m=100 + apart_m, y_m=0),
        Node("down", "ue", x_m=0, y_m=0, ul_weight=0),
        Node("up", "ue", x_m=apart_m, y_m=0, dl_weight=0),
    ]
    radio = {"model": "free-space", "beamforming": "none", "station_height_m": 1.5, "range_m": 1e5}
    return dtdd.plan(Network(sites), routing="least-loss", radio=radio).network


def test_the_audit_finds_cross_link_interference_by_hand():
    network = two_cells(10)
    worst = dtdd.audit(network, solved(network, 1))[0]
    assert (worst.receiver, worst.holds, worst.interferer, worst.cross_link) == ("down", False, "up", True)
    signal_dbm, stray_dbm, noise_dbm = 30 - 101.38, 20 - 81.38, -77
    assert worst.sinr_db == approx(
        signal_dbm - 10 * math.log10(10 ** (stray_dbm / 10) + 10 ** (noise_dbm / 10)), abs=0.01
    )


def test_the_audit_passes_isolated_links():
    network = two_cells(50_000)
    assert [link.holds for link in dtdd.audit(network, solved(network, 1))] == [True, True]


@pytest.mark.parametrize("options", [{}, {"pattern": "DDDSU"}, {"nr": "120khz-400mhz", "multiplexing": "sdm"}])
def test_the_audit_covers_every_link_in_use(options):
    network = dtdd.drop(seed=3)
    schedule = solved(network, **options)
    links = dtdd.audit(network, schedule)
    assert {(link.sender, link.receiver) for link in links} == {(a.sender, a.receiver) for a in schedule.allocations}
    assert all(link.holds == (link.carried_mbps >= 0.99 * link.needed_mbps) for link in links)


def test_the_audit_needs_positions():
    with pytest.raises(dtdd.InputError, match="no position"):
        dtdd.audit(chain(1), solved(chain(1)))
