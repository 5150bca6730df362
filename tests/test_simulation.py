"""The simulation, on ideal frames and on air."""

import math

import numpy as np
import pytest
from control import at_load, proven_load_mbps, seeded_tree
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from support import CASES, EXAMPLES, STREET, cell, chain, rates, small

import dtdd
from dtdd import Alternative, Network, Node


def balance(result):
    return result.delivered_mbit + result.queued_mbit + result.dropped_mbit


@given(
    seed=st.integers(0, 1000),
    policy=st.sampled_from(["dynamic", "fair", "static", "lte", "DDDSU"]),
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


def test_the_queue_that_grew_under_fixed_weights_stays_bounded():
    network = dtdd.load(CASES / "faults" / "growing-queue.csv")
    load = {"traffic": "constant", "dl_load_mbps": 207, "ul_load_mbps": 51.7, "seconds": 4}
    run = dtdd.simulate(network, **load)
    assert run.settled
    assert run.series.queued_mbit.max() < 20
    with pytest.warns(dtdd.DtddWarning, match="still growing"):
        assert not dtdd.simulate(network, "fair", **load).settled


@pytest.mark.parametrize("seed", range(9))
def test_queues_stay_bounded_at_97_percent_of_proven_capacity(seed):
    network, multiplexing = seeded_tree(seed), ("fdm", "tdm", "sdm")[seed % 3]
    load_mbps = 0.97 * proven_load_mbps(network, multiplexing=multiplexing)
    run = at_load(network, "dynamic", load_mbps, traffic="constant", seconds=4, multiplexing=multiplexing)
    assert run.series.queued_mbit.max() < 0.05 * run.offered_mbit / run.seconds  # 50 ms of traffic.


@pytest.mark.parametrize("traffic", ["constant", "ftp3"])
def test_dynamic_carries_a_load_that_the_usual_modes_no_longer_can(traffic, file):
    trace = file("time_s,node,ul_capacity_mbps\n0.01,u0,300\n")
    load = {"traffic": traffic, "dl_load_mbps": 250, "ul_load_mbps": 200, "capacities": trace, "seconds": 40}
    dynamic, static = (dtdd.simulate(cell({}), policy, **load) for policy in ("dynamic", "static"))
    assert (dynamic.settled, static.settled) == (True, False)
    assert dynamic.queued_mbit < static.queued_mbit / 4


@pytest.mark.parametrize(("part", "least"), [(0.05, 0.95), (0.5, 0.95), (0.95, 1.1), (1.4, 0.95)])
def test_the_median_file_does_no_worse_than_under_static(part, least):
    network = dtdd.load(EXAMPLES / "avenue.csv")
    runs = [at_load(network, one, part * 313.6, traffic="ftp3", seconds=3) for one in ("dynamic", "static")]
    ours, theirs = (np.median(run.files.throughput_mbps) for run in runs)
    assert ours >= least * theirs
    assert part > 0.9 or all(run.settled for run in runs)
    assert part < 1 or not any(run.settled for run in runs)


def test_static_takes_turns_within_the_frame(file):
    trace = file(
        "time_ms,ue,direction,size_mbit\n" + "".join(f"{11 * i},u0,{w},0.5\n" for i in range(10) for w in ("dl", "ul"))
    )
    assert dtdd.simulate(cell({}), "static", arrivals=trace, seconds=0.2).files.delay_ms.max() == approx(2)


@pytest.mark.parametrize("setting", [{"every_frames": 50}, {"control_delay_frames": 20}])
def test_a_pattern_heeds_how_often_and_how_late_modes_are_chosen(setting):
    network, load = dtdd.load(EXAMPLES / "avenue.csv"), {"traffic": "ftp3", "dl_load_mbps": 250, "seconds": 1}
    runs = [dtdd.simulate(network, "DDDSU", multiplexing="tdm", **load, **own) for own in ({}, setting)]
    assert np.nanmean(runs[0].files.delay_ms) != approx(np.nanmean(runs[1].files.delay_ms))


def test_lte_says_when_it_cannot_have_the_slots_asked_for():
    with pytest.warns(dtdd.DtddWarning, match="slots is 10, but the frame of lte-1 has 8"):
        assert dtdd.simulate(cell({}), "lte-1", slots=10, seconds=0.01).slots == 8
    assert dtdd.simulate(cell({}), "lte-1", slots=16, seconds=0.01).slots == 16


def test_a_user_counts_once_however_many_files_it_has(file):
    trace = file("time_s,ue,direction,size_mbit\n0,u0,dl,10\n0.1,u0,dl,10\n0.2,u0,dl,10\n0.3,u1,dl,10\n")
    network = cell({"ul_weight": 0}, {"ul_weight": 0, "dl_capacity_mbps": 100})
    run = dtdd.simulate(network, arrivals=trace, seconds=0.5)
    assert [flow.file_mbps for flow in run.flows] == approx([1000, 100])
    files = run.to_dict()["files"]["dl"]
    assert (files["throughput_mbps"]["p50"], files["user_throughput_mbps"]["p50"]) == approx((1000, 550))


NR = "120khz-400mhz"


def mean_rate(result):
    return math.exp(np.mean(np.log([flow.rate_mbps for flow in result.flows])))


@pytest.mark.parametrize(
    "options", [{"nr": NR}, {"nr": NR, "multiplexing": "tdm"}, {"coupling": "geometry"}], ids=["nr", "tdm", "coupling"]
)
def test_full_buffers_on_air_come_near_the_rates_of_solve(options):
    network = dtdd.drop(2, 6, 1, radio={"bandwidth_mhz": 400})
    run = dtdd.simulate(network, seconds=0.3, **options)
    assert mean_rate(run) == approx(mean_rate(dtdd.solve(network, **options)), rel=0.06)
    assert run.frames_breaking_rules == 0


def test_a_guard_costs_its_symbols():
    modes, guarded = {"bs": "TTTTTRRRRR"}, dtdd.NrFrame(NR, guard_symbols=7, rules="none")
    run = dtdd.simulate(cell({}), lambda _: modes, nr=guarded, seconds=0.05)
    assert rates(run) == approx(rates(dtdd.evaluate(cell({}), modes, nr=guarded)))
    assert sum(rates(run).values()) < 951


def test_a_blind_policy_suffers_what_it_ignores(file):
    """Two cells that hear each other as loudly as their own links: 20 dB above the noise, after Shannon's 3 dB."""
    budget = dtdd.LinkBudget(sinr_db=23)
    ues = [Node(f"u{n}", "ue", n, 1000, 1000, ul_weight=0, dl_budget=budget) for n in "ab"]
    network = Network([Node("a", "donor"), Node("b", "donor"), *ues])
    table = file("from,to,other_from,other_to,inr_db\na,ua,b,ub,20\nb,ub,a,ua,20\n")
    together_mbps = 1000 * math.log1p(100 / 101) / math.log1p(100)
    blind, aware = (dtdd.simulate(network, coupling=table, blind=one, seconds=0.5) for one in (True, False))
    assert list(rates(blind).values()) == approx([together_mbps] * 2, rel=1e-3)
    assert sum(rates(aware).values()) == approx(1000)  # They take turns.
    assert mean_rate(aware) > 0.95 * 500


@pytest.mark.parametrize("policy", ["dynamic", "static", "DDDSU"])
@pytest.mark.parametrize("traffic", ["full-buffer", "ftp3", "constant"])
def test_data_is_conserved_on_air(policy, traffic):
    network = dtdd.drop(2, 5, 3, radio={"bandwidth_mhz": 400})
    settings = {"blockage": "all", "blockage_per_s": 8, "blockage_ms": 60, "buffer_mbit": 6, "seconds": 0.1}
    run = dtdd.simulate(network, policy, nr=NR, coupling="geometry", traffic=traffic, dl_load_mbps=200, **settings)
    assert run.delivered_mbit > 0
    for result in (run, *run.flows):
        assert result.offered_mbit == approx(balance(result), rel=1e-9, abs=1e-9)
    assert max(run.airtime.values()) <= 1 + 1e-9


def test_the_command_takes_a_carrier_and_a_coupling(cli):
    assert cli("drop", "--relays", 2, "--ues", 4, "-o", "n.json").status == 0
    answer = cli("simulate", "n.json", "--nr", NR, "--coupling", "geometry", "--blind", "--seconds", 0.05, "--json")
    assert (answer.json["nr"], answer.json["coupling"], answer.json["settled"]) == (NR, "geometry", True)
    assert "add --coupling" in cli("simulate", "n.json", "--blind").err
    assert "Not settled" in cli("simulate", "n.json", "--traffic", "ftp3", "--dl-load-mbps", 3000, "--seconds", 1).out
