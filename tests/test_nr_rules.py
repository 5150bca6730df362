"""A radio's rules on NR frames, the bound under them, and capacities on the carrier's bandwidth."""

import csv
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
from dtdd.model.frame._prach import prach_configurations

CARRIER = "120khz-400mhz"


def turnaround_leaves_no_prach(network, options):
    """Whether the donor's wait from downlink to uplink passes symbol 8 of DDDSU's uplink slot.

    No PRACH configuration starts later. From the end of the downlink to that slot there are 2 + 2 symbols.
    """
    donor = network["bs"]
    children = [node for node in network.nodes if node.parent == donor.id]
    longest_m = max(math.dist((child.x_m, child.y_m), (donor.x_m, donor.y_m)) for child in children)
    symbol_us = 1000 * options["nr"].slot_ms / 14
    turnaround_symbols = math.ceil((14.03 + 2 * longest_m / 299.8) / symbol_us)
    return options.get("pattern") == "DDDSU" and turnaround_symbols - 4 > 8


@pytest.mark.parametrize("seed", range(30))
def test_no_rule_is_broken_on_any_carrier_period_unit_or_multiplexing(seed):
    expected = ["prach"] if turnaround_leaves_no_prach(*nr_checker.case(seed)) else []
    assert nr_checker.trial(seed) == expected


@pytest.mark.parametrize(
    ("carrier", "metres", "missed"),
    [
        ("960khz-400mhz", 0, {"prach"}),
        ("960khz-400mhz", 740, {"prach"}),
        ("960khz-400mhz", 745, {"prach", "acknowledgement"}),
        ("480khz-400mhz", 1900, set()),
        ("480khz-400mhz", 1925, {"prach"}),
    ],
)
def test_a_long_turnaround_takes_the_uplink_slot_of_dddsu(carrier, metres, missed):
    """At 480 kHz it ends in time for a PRACH up to 1,912 m. At 960 kHz it never does, and from 741 m fills the slot."""
    network = cell({"dl_budget": dtdd.LinkBudget(distance_m=metres), "ul_weight": 0})
    schedule = solved(network, 40, nr=carrier, pattern="DDDSU")
    assert set(nr_checker.TIMING_RULES) - set(schedule.nr_rules) == missed


@pytest.mark.parametrize(
    ("rule", "slots", "unit"),
    [
        (rule, 80 if rule in nr_checker.TIMING_RULES[3:5] else 10, "symbols" if rule == "downlink-length" else "blocks")
        for rule in nr_checker.TIMING_RULES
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
        if set(rival.nr_rules) == set(nr_checker.RULES):
            best = max(best, rival.utility)
    schedule = solved(network, 4, **options)
    assert best - 1e-6 <= schedule.utility <= schedule.bound
    assert multiplexing == "tdm" or schedule.utility == approx(best, abs=1e-6)  # Letters do not fix a tdm relay's side.


def test_the_median_gap_on_the_papers_drops_is_under_one_percent():
    drops = [dtdd.drop(seed=seed, radio={"bandwidth_mhz": 400}) for seed in range(9)]
    schedules = [solved(network, nr=CARRIER) for network in drops]
    assert statistics.median(schedule.gap for schedule in schedules) < 0.01
    assert all(set(schedule.nr_rules) == set(nr_checker.RULES) for schedule in schedules)


@pytest.mark.parametrize(
    ("network", "options", "missed"),
    [
        (cell({"ul_weight": 0}), {"pattern": "DDDDD"}, {"acknowledgement", "prach"}),
        (cell({}), {"pattern": "D" * 17 + "SUU"}, {"acknowledgement"}),
        (cell({}), {"nr": NrFrame(CARRIER, guard_symbols=0)}, {"turnaround"}),
        (cell({"ul_weight": 0, "dl_min_mbps": 990}), {}, {"acknowledgement", "prach"}),
    ],
)
def test_a_frame_that_cannot_keep_a_rule_still_solves_and_names_it(network, options, missed):
    with pytest.warns(dtdd.DtddWarning, match=f"does not keep these rules.*{min(missed)}"):
        schedule = solved(network, **{"nr": CARRIER} | options)
    assert set(nr_checker.TIMING_RULES) - set(schedule.nr_rules) == missed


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


def test_the_prach_table_is_the_one_in_openairinterfaces_source():
    with (ROOT / "tests" / "cases" / "gnb" / "prach_fr2.csv").open() as file:
        theirs = [tuple(row.values())[1:] for row in csv.DictReader(file)]
    ours = [
        tuple(" ".join(map(str, value)) if isinstance(value, tuple) else str(value) for value in row)
        for row in prach_configurations()
    ]
    assert ours == theirs


@pytest.mark.parametrize("coupling", [None, "geometry"])
@pytest.mark.parametrize("multiplexing", ["fdm", "tdm"])
def test_every_cell_of_a_dynamic_frame_has_real_occasions(multiplexing, coupling):
    network = dtdd.drop(seed=3, radio={"bandwidth_mhz": 400})
    schedule = solved(network, 10, nr=CARRIER, multiplexing=multiplexing, coupling=coupling, work_limit=0.1)
    assert set(schedule.nr_rules) == set(nr_checker.RULES)
    assert not nr_checker.broken_rules(network, schedule)
    # With 10 slots, an index has slot 9, or else all of 1, 5 and 7.
    for station in {room.station for room in schedule.reserved}:
        slots = {room.slot for room in schedule.reserved if (room.station, room.signal) == (station, "prach")}
        assert slots in ({9}, {1, 5, 7})
        assert {schedule.modes[station][slot] for slot in slots} == {"R"}


@pytest.mark.parametrize(
    ("signal", "index", "kinds"),
    [
        ("prach", 112, {"prach"}),  # It also needs slot 8.
        ("prach", 256, {"prach", "prach-index"}),
        ("prach", None, {"prach", "prach-index"}),
        ("ssb", 30, {"ssb"}),
        ("ssb", -1, {"ssb", "ssb-index"}),
    ],
)
def test_verify_and_the_checker_hold_the_room_against_its_index(signal, index, kinds):
    schedule = dtdd.evaluate(cell({}), {"bs": "TTTTTRRRRR"}, nr=CARRIER)
    rooms = [dataclasses.replace(room, index=index) if room.signal == signal else room for room in schedule.reserved]
    wrong = dataclasses.replace(schedule, reserved=rooms)
    assert {breach.kind for breach in dtdd.verify(cell({}), wrong).breaches} == kinds
    assert nr_checker.broken_rules(cell({}), wrong) == {f"{signal}-index"}


def test_modes_that_miss_every_prach_configuration_lose_that_rule_alone():
    with pytest.warns(dtdd.DtddWarning, match="does not keep these rules: prach"):
        schedule = dtdd.evaluate(cell({}), {"bs": "RRRRRTTTTT"}, nr=CARRIER)
    assert set(nr_checker.RULES) - set(schedule.nr_rules) == {"prach", "prach-index"}


def test_a_control_slot_holds_the_prach_that_falls_in_it():
    schedule = solved(cell({}), 10, nr=NrFrame(CARRIER, control_slots=(9,)))
    assert [room.slot for room in schedule.reserved if room.signal == "prach"] == [9]
    assert not nr_checker.broken_rules(cell({}), schedule)


@pytest.mark.parametrize(
    ("carrier", "layers", "dl_mbps", "ul_mbps"),
    [(CARRIER, 1, 2154.84, 2365.07), (CARRIER, 2, 4309.68, 4730.14), ("960khz-2000mhz", 1, 9664.14, 10606.98)],
)
def test_no_link_passes_the_peak_of_ts_38_306(carrier, layers, dl_mbps, ul_mbps):
    network = cell({"dl_capacity_mbps": 50_000, "ul_capacity_mbps": 50_000})
    frame = NrFrame(carrier, layers=layers, guard_symbols=0, rules="none")
    with pytest.warns(dtdd.DtddWarning, match=f"'u0' are cut to the peak of {layers} layer"):
        schedule = solved(network, 40, nr=frame)
    assert rates(schedule) == approx({"u0 dl": dl_mbps / 2, "u0 ul": ul_mbps / 2}, abs=0.01)
    assert dtdd.load_schedule(schedule.to_dict()) == schedule
    more = solved(network, 40, nr=dataclasses.replace(frame, layers=layers + 1))
    too_fast = dataclasses.replace(more, nr=frame)
    assert {breach.kind for breach in dtdd.verify(network, too_fast).breaches} == {"capacity"}
    assert "peak-rate" in nr_checker.broken_rules(network, too_fast)


def two_cells(stated_share):
    """Two donors with a UE each, whose downlinks have an SINR of 50 dB on 400 MHz."""
    mbps = stated_share * 0.8 * 400 * math.log2(1 + 10**4.7)
    ue = {"ul_weight": 0, "dl_budget": dtdd.LinkBudget(sinr_db=50)}
    nodes = [dtdd.Node(name, "donor") for name in "ab"]
    nodes += [dtdd.Node(f"u{name}", "ue", name, mbps, 100, **ue) for name in "ab"]
    return dtdd.Network(nodes, {"radio": {"bandwidth_mhz": 400}})


@pytest.mark.parametrize(("stated_share", "kept"), [(1.0, 1.0), (0.5, 0.7785)])
def test_a_link_at_the_peak_keeps_it_under_interference_only_if_its_sinr_has_that_reserve(stated_share, kept, file):
    """At an INR of 10 dB the SINR's rate falls from 4,996 Mb/s to 3,889, or 77.85% of it. One layer's peak is 2,155."""
    network = two_cells(stated_share)
    table = file("from,to,other_from,other_to,inr_db\na,ua,b,ub,10\nb,ub,a,ua,10\n")
    schedule = dtdd.solve(network, 4, nr=NrFrame(CARRIER, layers=1, rules="none"), coupling=table)
    assert dtdd.verify(network, schedule, coupling=table).breaches == ()
    assert rates(schedule) == approx({"ua dl": 2154.84 * kept, "ub dl": 2154.84 * kept}, rel=1e-4)


@pytest.mark.parametrize(("carrier", "prbs"), [("960khz-2000mhz", 148), ("480khz-800mhz", 124), ("120khz-50mhz", 32)])
def test_nr_mcs_counts_the_carriers_own_prbs(carrier, prbs):
    top_mbps = 8 * 948 / 1024 * 12 * prbs * 14 * int(carrier.split("khz")[0]) / 15 / 1000 * 0.82
    sites = [{"id": "d", "role": "donor", "x_m": 0, "y_m": 0}, {"id": "u", "role": "ue", "x_m": 5, "y_m": 0}]
    options = {"radio": {"model": "free-space", "rate": "nr-mcs"}, "coupling": "none"}
    assert dtdd.plan(sites, nr=carrier, **options).network["u"].dl_capacity_mbps == approx(top_mbps)
    elsewhere = dtdd.plan(sites, **options).network.replace("u", ul_weight=0)
    assert rates(solved(elsewhere, nr=NrFrame(carrier, rules="none"))) == approx({"u dl": top_mbps})


def test_a_plan_at_the_peak_gets_its_rate_back_with_more_layers():
    sites = [{"id": "d", "role": "donor", "x_m": 0, "y_m": 0}, {"id": "u", "role": "ue", "x_m": 20, "y_m": 0}]
    options = {"radio": {"model": "free-space"}, "coupling": "none"}
    with pytest.warns(dtdd.DtddWarning, match="cut to the peak"):
        one_layer = dtdd.load(dtdd.plan(sites, nr=NrFrame(CARRIER, layers=1), **options).network.to_dict())
    assert one_layer["u"].dl_capacity_mbps == approx(2154.84, abs=0.01)
    fresh = dtdd.plan(sites, nr=NrFrame(CARRIER, layers=8), **options)
    assert fresh.network["u"].dl_capacity_mbps > 4310
    assert rates(solved(one_layer, nr=NrFrame(CARRIER, layers=8))) == approx(rates(fresh.schedule), rel=1e-4)


def test_a_schedule_of_an_earlier_release_verifies_under_its_own_rules_and_exports_with_a_warning():
    release = ROOT / "tests" / "released" / "c61e2ff"
    network = dtdd.load(release / "inputs" / "street.csv")
    schedule = dtdd.load_schedule(release / "outputs" / "nr-pattern.json")
    assert dtdd.verify(network, schedule).breaches == ()
    with pytest.warns(dtdd.DtddWarning) as caught:
        assert "prach_config_index" in dtdd.export(network, schedule, "srsran")["square"]
    text = " ".join(str(warning.message) for warning in caught)
    assert "'north', 'market' count on more than that peak" in text
    assert "will really carry" in text
    as_new = dataclasses.replace(schedule, nr_rules=(*schedule.nr_rules, "peak-rate"))
    assert {breach.kind for breach in dtdd.verify(network, as_new).breaches} == {"capacity"}
