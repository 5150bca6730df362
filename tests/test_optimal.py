"""The exact method, against known optima, closed forms, brute force and SCIP."""

import dataclasses
import itertools
import json
import math
import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import networks
import peers
import pytest
import soak
from pytest import approx
from support import CASES, ROOT, cell, chain, heed_ctrl_c, rates, small, solved, total_weight

import dtdd
from dtdd import Network, Node, TrafficClass


@pytest.mark.parametrize("case", json.loads((CASES / "expected.json").read_text()), ids=lambda case: case["file"])
def test_known_optimum(case):
    network = dtdd.load(CASES / case["file"])
    schedule = solved(network, case["slots"], multiplexing=case["multiplexing"])
    assert schedule.status == "optimal"
    assert schedule.utility == approx(case["utility"], abs=1e-4 * total_weight(network, schedule))
    assert schedule.bound >= case["utility"] - 1e-4


@pytest.mark.parametrize("multiplexing", ["fdm", "tdm", "sdm"])
@pytest.mark.parametrize("seed", range(10))
def test_equals_brute_force_and_no_method_beats_the_bound(seed, multiplexing):
    network = small(seed)
    best, brute, greedy = (solved(network, 4, m, multiplexing, 1e-6) for m in ("optimal", "exhaustive", "greedy"))
    assert (best.status, brute.status) == ("optimal", "optimal")
    assert best.utility == approx(brute.utility, abs=1e-4)
    assert max(brute.utility, greedy.utility) <= best.bound + 1e-6


@pytest.mark.parametrize("fairness", [0, 0.5, 2, 5, "max-min"])
@pytest.mark.parametrize("seed", range(5))
def test_equals_brute_force_under_other_fairness(seed, fairness):
    best, brute = (solved(small(seed), 3, method, fairness=fairness) for method in ("optimal", "exhaustive"))
    assert (best.status, brute.status) == ("optimal", "optimal")
    assert best.utility == approx(brute.utility, rel=5e-4)


@pytest.mark.parametrize("multiplexing", ["fdm", "tdm", "sdm"])
@pytest.mark.parametrize("seed", range(5))
def test_equals_scip(seed, multiplexing):
    network = small(seed + 20)
    utility, proven = peers.scip(network, 4, multiplexing, gap=1e-5)
    assert proven
    assert solved(network, 4, multiplexing=multiplexing, tolerance=1e-6).utility == approx(utility, abs=2e-3)


@pytest.mark.parametrize("seed", range(30))
def test_optimum_never_falls_from_tdm_to_fdm_to_sdm(seed):
    found = [solved(small(seed, 5, 9), 6, multiplexing=rule) for rule in ("tdm", "fdm", "sdm")]
    assert [schedule.status for schedule in found] == ["optimal"] * 3
    for lower, higher in itertools.pairwise(found):
        assert lower.utility <= higher.bound + 1e-6


def test_a_relay_keeps_its_own_multiplexing():
    nodes = [dataclasses.replace(n, multiplexing="tdm") if n.role == "relay" else n for n in small(0).nodes]
    own = solved(Network(nodes), 4, multiplexing="sdm").utility
    assert own == approx(solved(small(0), 4, multiplexing="tdm").utility, abs=1e-3)
    assert own < solved(small(0), 4, multiplexing="sdm").utility - 0.1


@pytest.mark.parametrize(
    ("fairness", "expected"),
    [("proportional", [450, 50]), ("max-min", [90, 90]), (2, [225, 75]), (0, [900, 0])],
)
def test_closed_forms_of_one_cell(fairness, expected):
    network = cell({"dl_capacity_mbps": 900, "ul_weight": 0}, {"dl_capacity_mbps": 100, "ul_weight": 0})
    assert list(rates(solved(network, 1, fairness=fairness)).values()) == approx(expected, rel=2e-4, abs=1e-3)


def test_weights_demands_and_guarantees():
    network = cell(
        *({"ul_weight": 0} | ue for ue in ({"dl_weight": 3}, {}, {"dl_demand_mbps": 40}, {"dl_min_mbps": 560}))
    )
    schedule = solved(network, 2)
    assert list(rates(schedule).values()) == approx([300, 100, 40, 560])
    assert [(flow.limit, flow.limited_by) for flow in schedule.flows[1:3]] == [("transmit", "bs"), ("demand", None)]


def test_traffic_classes_share_a_link():
    classes = (TrafficClass("video", dl_weight=3, ul_weight=0), TrafficClass("voice", ul_weight=0))
    assert rates(solved(cell({"classes": classes}))) == approx({"u0 dl video": 750, "u0 dl voice": 250})


def test_whole_slots_cost_rate():
    assert rates(solved(chain(1, ul_weight=0), 4)) == approx({"u dl": 500})
    assert rates(solved(chain(1, ul_weight=0), 3)) == approx({"u dl": 1000 / 3})


def test_outage_is_reported_and_left_out():
    network = Network([*cell({"ul_capacity_mbps": 0}).nodes, Node("lost", "ue")])
    schedule = solved(network)
    assert [str(flow) for flow in schedule.outage] == ["u0 ul", "lost dl", "lost ul"]
    assert schedule.utility == approx(math.log(1000))


def test_unmet_guarantees_name_the_overloaded_station():
    with pytest.raises(dtdd.InfeasibleError, match="station 'r1' is overloaded"):
        dtdd.solve(chain(1, dl_min_mbps=600, ul_weight=0))


def test_too_few_slots():
    with pytest.raises(dtdd.InputError, match=r"too few slots.*'r1'"):
        dtdd.solve(chain(1), 3, multiplexing="tdm")


def test_stations_switch_seldom():
    modes = solved(networks.tree(1, 8, 40, 3), 40).modes.values()
    assert sum(letters[t] != letters[t - 1] for letters in modes for t in range(40)) <= 2.5 * len(modes)


@pytest.mark.parametrize("limit", [{"work_limit": 0}, {"time_limit_s": 0}])
def test_a_limit_gives_a_schedule_with_its_true_gap(limit):
    network = dtdd.load(CASES / "tree-32-relays.json")
    schedule = solved(network, 80, tolerance=0, **limit)
    assert schedule.status == "feasible"
    assert schedule.utility <= 1249.5537 < schedule.bound


@pytest.mark.parametrize("seed", range(3))
def test_tdm_is_proven_on_a_long_frame_with_little_work(seed):
    assert solved(networks.tree(seed, 8, 40, 3), 80, multiplexing="tdm", work_limit=0.02).status == "optimal"


def test_a_search_that_runs_out_has_still_tightened_its_bound():
    network = networks.tree(0, 32, 300, 4)
    first, short, full = (solved(network, 10, multiplexing="tdm", work_limit=limit) for limit in (0, 0.003, 1))
    assert (short.status, full.status) == ("feasible", "optimal")
    assert short.utility <= full.bound <= short.bound < first.bound - 1


def test_a_chain_of_2000_relays_meets_no_recursion_limit():
    network = chain(2000)
    assert rates(solved(network, 4)) == approx({"u dl": 250, "u ul": 250}, rel=1e-3)
    assert solved(network, 4, "greedy", work_limit=0.001).utility == approx(2 * math.log(250), rel=1e-3)


def test_threads_get_the_same_answers():
    def answer(seed):
        return dtdd.solve(networks.tree(seed, 12, 60, 4), 20).to_dict()

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(answer, range(12))) == [answer(seed) for seed in range(12)]


def test_schedules_can_be_pickled():
    schedule = solved(small(1))
    assert pickle.loads(pickle.dumps(schedule)).to_dict() == schedule.to_dict()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_an_endless_solve():
    script = """if True:
        import dtdd, networks
        network = networks.tree(0, 1000, 3000, 3)
        dtdd.solve(network, 80, tolerance=1e-1, work_limit=0.01)
        print(flush=True)
        try:
            while True:
                dtdd.solve(network, 20, multiplexing="tdm", tolerance=0, work_limit=1e6)
        except KeyboardInterrupt:
            print("stopped")
    """
    command = [sys.executable, "-c", script]
    with subprocess.Popen(command, cwd=ROOT / "benchmarks", stdout=subprocess.PIPE, preexec_fn=heed_ctrl_c) as child:
        try:
            child.stdout.readline()
            time.sleep(0.5)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=30)[0].strip() == b"stopped"
        finally:
            child.kill()


@pytest.mark.parametrize("first", range(0, 600, 100))
def test_soak_slice(first):
    assert [row for row in map(soak.check, range(first, first + 100)) if row[-1]] == []


def test_soak_slice_on_patterns_and_nr_frames():
    assert [row for row in map(soak.check_frame, [*range(80), 1629]) if row[-1]] == []  # 1629: a dive that stalls.


@pytest.mark.parametrize("seed", [2083, 12963, 54066, 88190])
def test_a_sum_rate_that_ends_a_hair_past_a_row_is_still_proven(seed):
    assert solved(networks.awkward(seed), **soak.settings(seed)).status == "optimal"
