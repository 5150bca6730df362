"""A radio's rules on NR frames, the bound under them, and capacities on the carrier's bandwidth."""

import dataclasses
import itertools
import json
import math
import statistics

import nr_checker
import pytest
from pytest import approx
from support import ROOT, cell, chain, rates, small, solved

import dtdd
from dtdd import NrFrame

CARRIER = "120khz-400mhz"


def turnaround_leaves_no_prach(network, options):
    """Whether the donor's wait from downlink to uplink leaves DDDSU's uplink slot under the PRACH's 2 symbols.

    From the end of the downlink to the end of that slot there are 2 + 2 + 14 symbols.
    """
    donor = network["bs"]
    children = [node for node in network.nodes if node.parent == donor.id]
    longest_m = max(math.dist((child.x_m, child.y_m), (donor.x_m, donor.y_m)) for child in children)
    symbol_us = 1000 * options["nr"].slot_ms / 14
    turnaround_symbols = math.ceil((14.03 + 2 * longest_m / 299.8) / symbol_us)
    return options["pattern"] == "DDDSU" and 18 - turnaround_symbols < 2


@pytest.mark.parametrize("seed", range(30))
def test_no_rule_is_broken_on_any_carrier_period_unit_or_multiplexing(seed):
    expected = ["prach"] if turnaround_leaves_no_prach(*nr_checker.case(seed)) else []
    assert nr_checker.trial(seed) == expected


@pytest.mark.parametrize(
    ("carrier", "metres", "missed"),
    [
        ("960khz-400mhz", 570, set()),
        ("960khz-400mhz", 580, {"prach"}),
        ("960khz-400mhz", 740, {"prach"}),
        ("960khz-400mhz", 745, {"prach", "acknowledgement"}),
        ("480khz-400mhz", 2000, set()),
    ],
)
def test_a_long_turnaround_takes_the_uplink_slot_of_dddsu(carrier, metres, missed):
    """At 960 kHz it leaves 2 symbols of that slot up to 573 m, 1 up to 741 m, and then none."""
    network = cell({"dl_budget": dtdd.LinkBudget(distance_m=metres), "ul_weight": 0})
    schedule = solved(network, 40, nr=carrier, pattern="DDDSU")
    assert set(nr_checker.RULES) - set(schedule.nr_rules) == missed


@pytest.mark.parametrize(
    ("rule", "slots", "unit"),
    [
        (rule, 80 if rule in nr_checker.RULES[3:5] else 10, "symbols" if rule == "downlink-length" else "blocks")
        for rule in nr_checker.RULES
    ],
)
def test_verify_and_the_checker_both_catch_each_breach(rule, slots, unit):
    def broken(seed):
        network = small(5 * seed, 4, 9)
        loose = solved(network, slots, nr=NrFrame(CARRIER, unit=unit, rules="none"), work_limit=0.1)
        breaches = dtdd.verify(network, dataclasses.replace(loose, nr_rules=(rule,))).breaches
        return {breach.kind for breach in breaches} == {rule} and rule in nr_checker.broken_rules(network, loose)

    assert any(map(broken, range(12)))


def test_data_on_the_reserved_prbs_is_a_breach():
    schedule = solved(cell({}), 10, nr=CARRIER)
    moved = [dataclasses.replace(room, blocks=(100, room.blocks[1])) for room in schedule.reserved]
    breaches = dtdd.verify(cell({}), dataclasses.replace(schedule, reserved=moved)).breaches
    assert {breach.kind for breach in breaches} == {"ssb", "prach"}
    assert dtdd.load_schedule(json.loads(json.dumps(schedule.to_dict()))) == schedule


@pytest.mark.parametrize(("metres", "turn"), [(100, 2), (570, 2), (580, 3), (2000, 4)])
def test_one_cell_by_hand(metres, turn):
    network = cell({"dl_budget": dtdd.LinkBudget(distance_m=metres)})
    schedule = solved(network, 10, nr=CARRIER)
    dl_share = (70 - 1 - 13 * 20 / 264) / 140
    ul_share = (70 - turn - (14 - turn) * 12 / 264) / 140
    assert rates(schedule) == approx({"u0 dl": 1000 * dl_share, "u0 ul": 1000 * ul_share}, rel=1e-3)
    assert schedule.gap < 1e-3
    assert schedule.nr_losses["guards"] == approx((1 + turn) / 140, rel=0.05)
    assert schedule.nr_losses["control"] == approx((13 * 20 + (14 - turn) * 12) / 264 / 140, rel=0.05)


@pytest.mark.parametrize(("seed", "multiplexing"), [(0, "fdm"), (2, "sdm"), (4, "fdm"), (3, "tdm")])
def test_tiny_frames_match_brute_force(seed, multiplexing):
    network = small(seed, 1, 3)
    options = {"nr": "60khz-200mhz", "multiplexing": multiplexing, "work_limit": 0.1}
    best = -math.inf
    letters = ["".join(modes) for modes in itertools.product("TR", repeat=4)]
    for modes in itertools.product(letters[1:-1], repeat=2):
        try:
            rival = dtdd.evaluate(network, dict(zip(network.stations, modes, strict=True)), **options)
        except dtdd.DtddError:
            continue
        if len(rival.nr_rules) == 7:
            best = max(best, rival.utility)
    schedule = solved(network, 4, **options)
    assert best - 1e-6 <= schedule.utility <= schedule.bound
    assert multiplexing == "tdm" or schedule.utility == approx(best, abs=1e-6)  # Letters do not fix a tdm relay's side.


def test_the_median_gap_on_the_papers_drops_is_under_one_percent():
    drops = [dtdd.drop(seed=seed, radio={"bandwidth_mhz": 400}) for seed in range(9)]
    schedules = [solved(network, nr=CARRIER) for network in drops]
    assert statistics.median(schedule.gap for schedule in schedules) < 0.01
    assert all(len(schedule.nr_rules) == 7 for schedule in schedules)


@pytest.mark.parametrize(
    ("network", "options", "missed"),
    [
        (cell({"ul_weight": 0}), {"pattern": "DDDDD"}, {"acknowledgement", "prach"}),
        (cell({}), {"pattern": "D" * 17 + "SUU"}, {"acknowledgement"}),
        (cell({}), {"nr": NrFrame(CARRIER, guard_symbols=0)}, {"turnaround"}),
        (cell({"ul_weight": 0, "dl_min_mbps": 990}), {}, {"acknowledgement", "prach", "ssb"}),
    ],
)
def test_a_frame_that_cannot_keep_a_rule_still_solves_and_names_it(network, options, missed):
    with pytest.warns(dtdd.DtddWarning, match=f"does not keep these rules.*{min(missed)}"):
        schedule = solved(network, **{"nr": CARRIER} | options)
    assert set(nr_checker.RULES) - set(schedule.nr_rules) == missed


@pytest.mark.parametrize("name", ["n.json", "n.csv"])
def test_capacities_are_worked_out_again_for_the_carrier(name, cli):
    dtdd.save(dtdd.drop(2, 4, seed=1), name)
    answer = cli("solve", name, "--nr", "120khz-50mhz", "-o", "s.json")
    assert "made for 1000 MHz" in answer.err
    assert "rate lost to" in answer.out
    assert cli("verify", name, "s.json").status == 0
    direct = dtdd.solve(dtdd.drop(2, 4, seed=1, radio={"bandwidth_mhz": 50}), nr="120khz-50mhz")
    schedule = dtdd.load_schedule("s.json")
    assert (schedule.bound, schedule.rescaled_from_mhz) == (approx(direct.bound, rel=1e-4), 1000)
    doubled = [dataclasses.replace(flow, rate_mbps=2 * flow.rate_mbps) for flow in schedule.flows]
    greedy = dataclasses.replace(schedule, flows=doubled)
    assert "capacity" in {breach.kind for breach in dtdd.verify(dtdd.load(name), greedy).breaches}


def test_without_budgets_the_assumption_is_stated_and_a_plan_is_made_for_its_carrier():
    with pytest.warns(dtdd.DtddWarning, match="taken to be for 50 MHz"):
        solved(chain(1), nr="120khz-50mhz")
    plan = dtdd.plan(
        ROOT / "examples" / "sites.csv", ues=4, nr="120khz-100mhz", coupling="none", effort=0, work_limit=0.1
    )
    assert (plan.network.channel["radio"]["bandwidth_mhz"], plan.schedule.rescaled_from_mhz) == (100, None)
