"""Guarantees under coupling and every fairness rule, in a controller's step and in a simulation."""

import numpy as np
import pytest
from pytest import approx
from support import cell, rates, solved

import dtdd
from dtdd import LinkBudget, Network, Node
from dtdd.scheduling.coupled import _solve

NR = "120khz-400mhz"


def two_cells(min_mbps):
    link = {"dl_capacity_mbps": 4540.6, "ul_capacity_mbps": 4540.6, "ul_weight": 0}
    link |= {"dl_budget": LinkBudget(sinr_db=20), "ul_budget": LinkBudget(sinr_db=20)}
    ues = [Node("a", "ue", "d0", dl_min_mbps=min_mbps, **link), Node("b", "ue", "d1", **link)]
    return Network([Node("d0", "donor"), Node("d1", "donor"), *ues])


@pytest.fixture
def table(file):
    return file("from,to,other_from,other_to,inr_db\nd0,a,d1,b,20\nd1,b,d0,a,20\n", "coupling.csv")


@pytest.mark.parametrize("fairness", ["proportional", "max-min", 2])
@pytest.mark.parametrize("min_mbps", [2400, 3000, 4000])
def test_every_rule_meets_a_guarantee_by_sharing_the_band(fairness, min_mbps, table):
    schedule = solved(two_cells(min_mbps), coupling=table, fairness=fairness)
    assert rates(schedule) == approx({"a dl": min_mbps, "b dl": 4540.6 - min_mbps}, rel=2e-3)


def test_a_rule_whose_search_gives_up_takes_anothers_schedule(table, monkeypatch):
    solve_coupled = _solve.solve_coupled

    def gives_up_under_max_min(network, settings, method):
        if settings.fairness == "max-min":
            raise dtdd.InfeasibleError("the search gave up")
        return solve_coupled(network, settings, method)

    monkeypatch.setattr(_solve, "solve_coupled", gives_up_under_max_min)
    schedule = solved(two_cells(3000), coupling=table, fairness="max-min")
    assert (schedule.fairness, schedule.status) == ("max-min", "feasible")
    assert (schedule.utility, schedule.bound) == approx((1540.6, 4540.6), rel=2e-3)


def test_a_refusal_says_when_only_the_other_flows_slots_are_in_the_way():
    network = cell({"dl_min_mbps": 1000})
    assert rates(solved(network, fairness=0))["u0 dl"] == approx(1000)
    with pytest.raises(dtdd.InfeasibleError, match="Flows without a guarantee need slots too"):
        dtdd.solve(network)


@pytest.mark.parametrize("traffic", [{}, {"traffic": "constant", "dl_load_mbps": 4000}, {"blockage": "access"}])
def test_a_simulation_meets_a_guarantee_under_coupling(traffic, table):
    run = dtdd.simulate(two_cells(3000), coupling=table, seconds=0.5, **traffic)
    assert rates(run) == approx({"a dl": 3000, "b dl": 1541}, rel=0.05)
    assert rates(run)["a dl"] >= 2990
    assert run.frames_missing_guarantees == 0


def test_a_blind_simulation_counts_what_was_delivered_and_not_what_it_planned(table):
    run = dtdd.simulate(two_cells(3000), coupling=table, seconds=0.5, blind=True)
    assert rates(run)["a dl"] < 1000
    assert run.frames_missing_guarantees == 50


@pytest.mark.parametrize("options", [{"nr": NR}, {"coupling": "geometry"}, {"nr": NR, "coupling": "geometry"}])
@pytest.mark.parametrize("pattern", [None, "DDDSU"])
def test_full_buffers_deliver_each_of_the_schedules_rates(options, pattern):
    network = dtdd.drop(2, 4, seed=3, radio={"station_array": "4x4", "line_of_sight": "always"})
    run = dtdd.simulate(network, pattern or "dynamic", seconds=0.32, **options)
    assert rates(run) == approx(rates(solved(network, pattern=pattern, **options)), rel=0.02)
    assert max(run.airtime.values()) <= 1 + 1e-9


@pytest.mark.parametrize("traffic", [{}, {"traffic": "constant", "dl_load_mbps": 800, "ul_load_mbps": 1}])
@pytest.mark.parametrize("mbps", [0, 1])
def test_a_cut_link_misses_its_guarantee(mbps, traffic, file):
    capacities = file(f"time_s,node,dl_capacity_mbps,ul_capacity_mbps\n0.5,u0,{mbps},{mbps}\n")
    network = cell({"dl_min_mbps": 800, "ul_weight": 0}, {"dl_weight": 0})
    run = dtdd.simulate(network, seconds=1, capacities=capacities, **traffic)
    assert run.frames_missing_guarantees == (48 if traffic else 50)  # Data is owed once it has waited a whole frame.


def test_a_flow_with_little_to_send_misses_nothing():
    run = dtdd.simulate(cell({"dl_min_mbps": 500}, {}), traffic="ftp3", dl_load_mbps=100, seconds=2)
    assert run.flows[0].delivered_mbit > 100
    assert run.frames_missing_guarantees == 0


def test_a_step_keeps_the_guarantees_that_fit():
    network = cell(*({"dl_min_mbps": mbps, "ul_weight": 0} for mbps in (600, 100, 100)))
    decision = dtdd.Scheduler(network).step(np.array([[0, 0], [1000, 1000], [10, 10], [1000, 1000]]))
    assert not decision.guarantees_met
    assert decision.rate_mbps[[0, 2]].min() >= 100
    assert decision.rate_mbps[0] >= 600 * (1 - 1e-6)


def test_a_backhaul_leaves_its_relay_the_band_that_its_uplinks_are_owed():
    capacities = [(3680, 2831), (1389, 646), (4117, 3267), (512, 129)]
    ues = [Node(f"u{i}", "ue", "r", *mbps, dl_min_mbps=50, ul_min_mbps=20) for i, mbps in enumerate(capacities)]
    network = Network([Node("bs", "donor"), Node("r", "relay", "bs", 977, 977), *ues])
    run = dtdd.simulate(network, nr=NR, traffic="constant", dl_load_mbps=130, ul_load_mbps=25, seconds=0.5)
    assert min(flow.rate_mbps for flow in run.flows) >= 19.5
