"""Plans in which a carrier, equipment, rain, coupling, selection, failures and saved files meet."""

import json

import combinations
import numpy as np
import pytest
import tiny_selections
from pytest import approx
from support import rates, solved

import dtdd
from dtdd.report.tables._failures import failures_sheet
from dtdd.scheduling.dispatch import _best_effort
from dtdd.scheduling.dispatch._solve import find_schedule

CLEAR = {"line_of_sight": "always", "shadowing": False}
NR = "120khz-400mhz"


def site(name, role, x_m, y_m=0, **columns):
    return {"id": name, "role": role, "x_m": x_m, "y_m": y_m, **columns}


def link_table(rows, column="capacity_mbps"):
    return [dict(zip(("from", "to", column), row, strict=True)) for row in rows]


def saved(subject, path):
    dtdd.save(subject, path)
    return path


TOWN = [
    site("D", "donor", 0), site("A", "relay", 100), site("B", "relay", 100, 40), site("u1", "ue", 190),
    site("u2", "ue", 180, 60),
]  # fmt: skip
LOSSES = link_table(
    [("D", "A", 135), ("D", "B", 140), ("A", "B", 100), ("A", "u1", 125), ("B", "u2", 125), ("A", "u2", 104)],
    "path_loss_db",
)


@pytest.mark.parametrize("seed", [*range(12), 634, 780])
def test_random_combinations_of_features_agree_with_each_other(seed):
    assert not combinations.faults(seed)


@pytest.mark.parametrize("seed", range(14))
def test_selections_with_rain_coupling_and_second_parents_match_brute_force(seed):
    assert tiny_selections.compare(seed)[1] is None


def test_a_saved_plan_on_a_carrier_has_that_carriers_capacities_everywhere(tmp_path):
    inputs = {"equipment": "small-cell", "radio": {"line_of_sight": "backhaul", "shadowing": False}}
    path = saved(dtdd.plan(TOWN, coupling="none", **inputs).network, tmp_path / "town.json")
    options = {"nr": NR, "coupling": "none", "failures": True}
    for plan in (dtdd.plan(TOWN, **inputs, **options), dtdd.plan(path, **options)):
        links = plan.to_pandas("links")
        failure = next(failure for failure in plan.failures if (failure.kind, failure.station) == ("backhaul", "A"))
        assert (links["dl_capacity_mbps"][0], failure.dl_before_mbps, failure.dl_mbps) == approx(
            (2155, 494, 260), abs=1
        )
        assert (links["load"][0], plan.gap) == approx((0.457, 0.118), abs=0.01)


def test_selection_takes_the_carriers_bandwidth_over_the_radios():
    sites = [site("D", "donor", 0, cost=100), site("u", "ue", 60, dl_min_mbps=800, ul_min_mbps=50)]
    radio = {"line_of_sight": "always", "bandwidth_mhz": 100}
    plan = dtdd.plan(sites, cheapest=True, coupling="none", equipment="small-cell", nr=NR, radio=radio)
    assert (plan.selection.cost, plan.selection.served) == (100, 1)


@pytest.mark.parametrize("coupling", [None, "none", "geometry"])
def test_a_saved_plan_keeps_its_measured_losses(coupling, tmp_path):
    first = dtdd.plan(TOWN, LOSSES, coupling=coupling)
    again = dtdd.plan(saved(first.network, tmp_path / "town.json"), coupling=coupling)
    assert again.network["A"].dl_budget.path_loss_db == 135
    assert rates(again.schedule) == rates(first.schedule)
    assert ["D", "B", 140] in first.network.to_dict()["channel"]["losses"]


def test_new_equipment_replaces_a_profiles_figures_and_not_the_users(tmp_path):
    options = {"coupling": "none", "radio": {"line_of_sight": "never", "shadowing": False}}
    sites = [row | {"power_dbm": 20} if row["id"] == "A" else row for row in TOWN]
    path = saved(dtdd.plan(sites, equipment="small-cell", **options).network, tmp_path / "town.json")
    plan = dtdd.plan(path, equipment="rooftop", **options)
    assert (plan.network["D"].power_dbm, plan.network["D"].array, plan.network["A"].power_dbm) == (35, "16x16", 20)
    assert rates(plan.schedule) == rates(dtdd.plan(sites, equipment="rooftop", **options).schedule)


@pytest.mark.parametrize(
    "removed", [(), ("rescaled_from_mhz",), ("rescaled_from_mhz", "settings", "nr_rules", "reserved", "nr_losses")]
)
def test_verify_works_out_the_carriers_scaling_for_itself(removed, file):
    network = dtdd.plan(TOWN, coupling="none").network
    forged = solved(network, 10, nr=NR).to_dict()
    for flow in forged["flows"]:
        flow["rate_mbps"] *= 1.8
    for name in ("utility", "bound"):
        forged[name] += len(forged["flows"]) * np.log(1.8)
    text = json.dumps({name: value for name, value in forged.items() if name not in removed})
    assert dtdd.verify(network, dtdd.load_schedule(file(text, "forged.json"))).breaches[0].kind == "capacity"


def across(length_m):
    return [site("D", "donor", 0, cost=100), site("R", "relay", length_m / 2, cost=10), site("u", "ue", length_m)]


def test_a_build_meets_its_targets_in_the_rain_that_was_asked_for():
    options = {"cheapest": True, "coupling": "none", "radio": CLEAR, "dl_target_mbps": 1500, "ul_target_mbps": 300}
    plan = dtdd.plan(across(400), rain_mm_h=100, **options)
    assert (plan.selection.cost, plan.selection.cost_bound, plan.rain.keeps_guarantees) == (110, 110, True)
    assert rates(plan.rain.schedule)["u dl"] >= 1500
    assert dtdd.plan(across(600), **options).selection.cost == 100
    with pytest.raises(dtdd.InfeasibleError, match="no point is served"):
        dtdd.plan(across(600), rain_mm_h=100, **options)


@pytest.mark.parametrize("status", ["unavailable", "candidate"])
def test_a_site_that_is_not_built_does_not_interfere(status):
    sites = [
        site("D", "donor", 0, cost=100, status="candidate"),
        site("u", "ue", 60, dl_min_mbps=3000, ul_min_mbps=50),
        site("X", "relay", 62, cost=1, status=status),
    ]
    selection = dtdd.plan(sites, cheapest=True, coupling="none", radio=CLEAR | {"interference": "omni"}).selection
    assert (selection.cost, selection.cost_bound, selection.served) == (100, 100, 1)


@pytest.mark.parametrize(
    ("spare_mbps", "access_mbps", "max_hops", "served"), [(2000, 2000, 3, 1), (2000, 2000, 2, 0), (61, 130, None, 0)]
)
def test_a_second_parent_is_within_the_hop_limit_and_has_room(spare_mbps, access_mbps, max_hops, served):
    sites = [{"id": "D", "role": "donor", "cost": 0}, *({"id": name, "role": "relay", "cost": 10} for name in "AB")]
    sites += [{"id": name, "role": "ue"} for name in "uv"]
    rows = [
        ("D", "A", 2000),
        ("D", "B", 2000),
        ("A", "B", spare_mbps),
        ("A", "u", access_mbps),
        ("B", "v", access_mbps),
    ]
    plan = dtdd.plan(sites, link_table(rows), cheapest=True, second_parent=True, failures=True, max_hops=max_hops)
    assert plan.selection.served == served
    assert not any(failure.cut_off or failure.below_target for failure in plan.failures if failure.kind == "backhaul")


def test_a_downlink_target_needs_no_uplink():
    sites = [site("D", "donor", 0), site("near", "ue", 50), site("far", "ue", 200)]
    inputs = {"equipment": ["small-cell", "handheld"], "radio": {"line_of_sight": "never", "shadowing": False}}
    plan = dtdd.plan(sites, cheapest=True, dl_target_mbps=20, ul_target_mbps=0, coupling="none", **inputs)
    assert (plan.selection.unserved, plan.network["far"].ul_capacity_mbps) == ({}, 0)
    assert rates(plan.schedule)["far dl"] >= 20


def two_cell_table(file, inr_db, name):
    links = [("d0", "a"), ("a", "d0")], [("d1", "b"), ("b", "d1")]
    pairs = [(*victim, *other) for ours, theirs in (links, links[::-1]) for victim in ours for other in theirs]
    return file(
        "from,to,other_from,other_to,inr_db\n" + "".join(f"{','.join(pair)},{inr_db}\n" for pair in pairs), name
    )


TWO_CELLS = [
    site("d0", "donor", 0), site("d1", "donor", 0, 500), site("a", "ue", 50, parent="d0"),
    site("b", "ue", 50, 500, parent="d1"),
]  # fmt: skip


def test_a_schedule_is_not_checked_under_another_table_in_silence(file, tmp_path):
    old = two_cell_table(file, 40, "old.csv")
    new = two_cell_table(file, -20, "new.csv")
    network = dtdd.plan(TWO_CELLS, coupling=old).network
    schedule = dtdd.load_schedule(saved(dtdd.solve(network, coupling=new), tmp_path / "schedule.json"))
    with pytest.warns(dtdd.DtddWarning, match=r"new\.csv.*not for the one that the plan was given"):
        assert dtdd.verify(network, schedule)
    with pytest.warns(dtdd.DtddWarning, match="checked under another coupling"):
        assert not dtdd.verify(network, schedule, old)
    assert dtdd.verify(network, schedule, new)


def test_a_saved_plan_keeps_its_coupling_table(file, tmp_path):
    first = dtdd.plan(TWO_CELLS, coupling=two_cell_table(file, 40, "table.csv"))
    again = dtdd.plan(saved(first.network, tmp_path / "plan.json"))
    assert (again.schedule.coupling, rates(again.schedule)) == ("table", rates(first.schedule))


def test_a_build_takes_the_table_that_it_was_planned_with(file):
    sites = [
        site("d0", "donor", 0, cost=10),
        site("d1", "donor", 0, 90, cost=20),
        site("a", "ue", 50),
        site("b", "ue", 60),
    ]
    table = two_cell_table(file, 10, "table.csv")
    plan = dtdd.plan(sites, cheapest=True, coupling=table, radio=CLEAR)
    assert "d1" not in plan.network
    assert rates(solved(plan.network, coupling=table)) == rates(plan.schedule)


def test_failures_count_no_ue_below_target_where_a_schedule_meets_them_all():
    rng = np.random.default_rng(2)
    stations = rng.uniform(0, 400, (18, 2)).round().tolist()
    sites = [site(f"p{i}", "donor" if i < 3 else "relay", *place) for i, place in enumerate(stations)]
    points = rng.uniform(0, 400, (105, 2)).round().tolist()
    sites += [site(f"u{i}", "ue", *place, dl_min_mbps=70, ul_min_mbps=70) for i, place in enumerate(points)]
    plan = dtdd.plan(sites, failures=True, radio={"model": "free-space"}, seed=1, effort=0.2)
    assert any(failure.is_estimate for failure in plan.failures)
    assert not any(failure.below_target for failure in plan.failures)


def plan_with_a_thin_spare():
    """Without its backhaul, A has 100 Mb/s for three UEs that are guaranteed 30, 30 and 200."""
    sites = [{"id": "D", "role": "donor"}, {"id": "E", "role": "donor"}, {"id": "A", "role": "relay"}]
    sites += [
        {"id": f"u{i}", "role": "ue", "ul_weight": 0, "dl_min_mbps": mbps} for i, mbps in enumerate((30, 30, 200))
    ]
    rows = [("D", "A", 2000), ("E", "A", 100), *(("A", f"u{i}", 2000) for i in range(3))]
    plan = dtdd.plan(sites, link_table(rows), failures=True)
    return plan, next(failure for failure in plan.failures if failure.kind == "backhaul")


def test_a_failure_keeps_the_guarantees_that_fit():
    _, failure = plan_with_a_thin_spare()
    assert (failure.below_target, failure.undecided) == (("u2",), ())


def test_a_failure_whose_search_gave_up_says_so_and_loses_no_target(monkeypatch):
    def without_proofs(*arguments):
        try:
            return find_schedule(*arguments)
        except dtdd.InfeasibleError as error:
            raise dtdd.InfeasibleError(*error.args, proven=False) from None

    monkeypatch.setattr(_best_effort, "find_schedule", without_proofs)
    plan, failure = plan_with_a_thin_spare()
    assert (failure.below_target, failure.undecided) == ((), ("u2",))
    sheet = failures_sheet(plan.failures, None)
    assert "1?" in sheet.rows[plan.failures.index(failure)]
    assert "gave up" in sheet.note


def test_an_uplink_stays_in_one_run_where_interference_silences_part_of_it(tmp_path):
    case = combinations.draw(34, tmp_path)
    case.frame["slots"] = 8
    plan, damaged = combinations.plan_with_failures(case)
    combinations.check_failures(case, plan, damaged, tmp_path)


def test_a_flow_without_a_target_does_not_raise_the_bound_past_the_cost(tmp_path):
    case = combinations.draw(11, tmp_path)
    sites = [*case.sites, site("extra", "relay", 70, 40, cost=25)]
    selection = dtdd.plan(sites, **case.inputs, **case.options, **case.frame).selection
    assert (selection.cost, selection.cost_bound) == (92, 92)


def test_a_saved_plan_corrects_its_losses_once(tmp_path):
    first = dtdd.plan(TOWN, LOSSES, loss_offset_db=5)
    path = saved(first.network, tmp_path / "town.json")
    for options in ({}, {"loss_offset_db": 5}):
        assert rates(dtdd.plan(path, **options).schedule) == rates(first.schedule)


@pytest.mark.parametrize(("first", "cost"), [({}, 100), ({"cheapest": True, "donor_cost": 30}, 30)])
def test_a_saved_plan_keeps_its_prices(first, cost, tmp_path):
    path = saved(dtdd.plan(across(200), radio=CLEAR, coupling="none", **first).network, tmp_path / "plan.json")
    assert dtdd.plan(path, cheapest=True, coupling="none").selection.cost == cost


def test_a_builds_table_of_sites_keeps_its_second_parents(tmp_path):
    sites = [{"id": "D", "role": "donor", "cost": 0}, *({"id": name, "role": "relay", "cost": 10} for name in "AB")]
    links = link_table([("D", "A", 2000), ("D", "B", 2000), ("A", "B", 2000), ("A", "u", 2000)])
    options = {"cheapest": True, "second_parent": True}
    dtdd.plan([*sites, {"id": "u", "role": "ue"}], links, **options).write_sites(tmp_path / "sites.csv")
    selection = dtdd.plan(tmp_path / "sites.csv", links, **options).selection
    assert (selection.cost, selection.served) == (0, 1)


def test_equipment_that_no_site_takes_gets_a_warning():
    with pytest.warns(dtdd.DtddWarning, match="no site gets 'rooftop'"):
        dtdd.plan([row | {"equipment": "small-cell"} for row in TOWN[:3]], equipment="rooftop", coupling="none")
