"""Oversubscription, extension, reversed choices and comparisons: against brute force, and with other features."""

import dataclasses

import pytest
from pytest import approx
from streets import TOWN
from support import EXAMPLES, ROOT
from test_selection import HEAD, Tiny, both_ways

import dtdd

CHAIN = {("d", "r"): 2000, ("d", "near"): 1000, ("r", "far"): 1000, ("d", "s"): 2000, ("s", "far"): 1000}
CHAIN_SITES = "d,donor,10,,,,\nr,relay,3,,,,\ns,relay,5,,,,\nnear,ue,,,,100,10\n"
ROOFS = {**TOWN, "subscribers": EXAMPLES / "subscribers.csv", "mount": "roof", "effort": 0.1}
NEW = EXAMPLES / "new-subscribers.csv"


@pytest.fixture
def planned(file):
    def plan(sites, links, **options):
        options = {"cheapest": "budget" not in options, "skip_unknown": True, **options}
        return dtdd.plan(file(HEAD + sites), file(both_ways(links), "links.csv"), **options)

    return plan


def gets_alone(network, ue, factor, settings):
    """Whether a UE gets a multiple of its guarantees in the whole network, once all the other UEs have left."""
    node = network[ue]
    peak = dataclasses.replace(node, dl_min_mbps=factor * node.dl_min_mbps, ul_min_mbps=factor * node.ul_min_mbps)
    alone = dtdd.Network([*(network[name] for name in network.stations), peak], network.channel)
    try:
        return bool(dtdd.verify(alone, dtdd.solve(alone, settings=settings)))
    except dtdd.InfeasibleError:
        return False


def test_oversubscription_shares_a_station_among_more_points(planned, cli):
    sites = "d,donor,10,,,,\ne,donor,10,,,,\n" + "".join(f"u{i},ue,,,,400,40\n" for i in range(4))
    links = {(donor, f"u{i}"): 1000 for donor in "de" for i in range(4)}
    assert planned(sites, links).selection.cost == 20
    plan = planned(sites, links, oversubscription=2)
    assert (plan.selection.cost, plan.selection.cost_bound, plan.network["u0"].dl_min_mbps) == (10, 10, 200)
    assert set(plan.to_pandas("sites").dl_min_mbps.dropna()) == {400}
    assert dtdd.plan(plan.network, cheapest=True).network.nodes == plan.network.nodes
    out = cli("plan", "input.csv", "--links", "links.csv", "--cheapest", "--oversubscription", 2).out
    assert "1/2 of its target: 200 Mb/s down and 20 up" in out
    assert "while the others are idle: 400 Mb/s down and 40 up" in out
    assert "every target is met" not in out


def test_a_relay_that_cannot_pass_a_whole_target_is_not_enough(planned):
    """600 Mb/s takes 60% of each of the cheap relay's links, and a relay is half duplex."""
    sites = "d,donor,10,,,,\nslow,relay,1,,,,\nfast,relay,4,,,,\nu,ue,,,,600,0\nweak,ue,,,,600,0\n"
    links = {("d", "slow"): 1000, ("slow", "u"): 1000, ("d", "fast"): 3000, ("fast", "u"): 3000, ("d", "weak"): 500}
    plan = planned(sites, links, oversubscription=10)
    assert (plan.network["u"].parent, plan.selection.cost, plan.selection.unserved) == ("fast", 14, {"weak": "no link"})


@pytest.mark.parametrize(
    "options",
    [{"equipment": "small-cell", "rain_mm_h": 40}, {"nr": "120khz-400mhz", "coupling": "none"}, {"pattern": "DDDSU"}],
    ids=str,
)
def test_each_served_subscriber_gets_its_whole_target_alone(options):
    plan = dtdd.plan(**ROOFS, **options, dl_target_mbps=700, ul_target_mbps=100, oversubscription=30, cheapest=True)
    network = plan.rain.network if plan.rain else plan.network
    served = [node.id for node in network.nodes if node.role == "ue" and node.parent]
    assert len(served) > 15
    assert [ue for ue in served if not gets_alone(network, ue, 30, plan.schedule.settings)] == []
    assert dtdd.verify(plan.network, plan.schedule)


def test_one_distant_subscriber_more_adds_only_what_it_needs(planned):
    first = planned(CHAIN_SITES, CHAIN)
    second = planned(CHAIN_SITES + "far,ue,,,,100,10\n", CHAIN, extend=first)
    chosen = second.selection
    assert (chosen.cost, chosen.cost_bound, chosen.added, chosen.changes) == (3, 3, ("r",), ())
    third = planned(CHAIN_SITES + "far,ue,,,,100,10\n", CHAIN, extend=second)
    assert (third.selection.cost, third.network.nodes) == (0, second.network.nodes)
    compared = dtdd.compare(first.network, third.network)
    assert (compared.added, compared.removed, compared.cost_before, compared.cost_after) == (("r",), (), 10, 13)
    assert [(ue.id, ue.outcome) for ue in compared.ues] == [("far", "newly served"), ("near", "loses")]
    assert (compared.links_added, dtdd.compare(third, first).removed) == ((("d", "r"), ("r", "far")), ("r",))


def test_a_parent_changes_only_if_that_serves_more_or_saves_money(planned):
    sites = "a,donor,0,,,,\nb,donor,0,,,,\nc,donor,9,,,,\nold,ue,,,,600,0\n"
    links = {("a", "old"): 1000, ("b", "old"): 900, ("a", "new"): 1000, ("c", "new"): 1000}
    first = planned(sites, links)
    light = planned(sites + "new,ue,,,,50,0\n", links, extend=first).selection
    assert (first.network["old"].parent, light.cost, light.changes) == ("a", 0, ())
    heavy = planned(sites + "new,ue,,,,600,0\n", links, extend=first)
    assert (heavy.selection.cost, heavy.selection.changes) == (0, (("old", "parent", "a", "b"),))
    assert heavy.to_pandas("install").set_index("site").work["old"] == "re-aim"


def test_those_who_are_served_are_never_dropped_for_more_demand(planned):
    links = {("d", "old"): 500, ("d", "new"): 1000}
    first = planned("d,donor,10,,,,\nold,ue,,,,300,0\n", links)
    for options in ({}, {"budget": 5}):
        second = planned("d,donor,10,,,,\nnew,ue,,,,700,0\n", links, extend=first, **options)
        assert (second.network["old"].parent, list(second.selection.unserved)) == ("d", ["new"])


def test_a_panel_is_turned_only_if_it_must_be(file):
    sites = "id,role,x_m,y_m,panels\nd,donor,0,0,1\nold,ue,0,150,\n"
    options = {
        "radio": {"model": "free-space"},
        "cheapest": True,
        "dl_target_mbps": 1000,
        "ul_target_mbps": 0,
        "slots": 40,
    }
    first = dtdd.plan(file(sites), **options)
    beside = dtdd.plan(file(sites + "new,ue,60,150,\n"), extend=first).selection
    assert (first.network["d"].azimuth_deg, beside.served, beside.changes) == (0, 1, ())
    behind = dtdd.plan(file(sites + "new,ue,600,-500,\n"), extend=first).selection
    assert (behind.served, [change[:3] for change in behind.changes]) == (1, [("d", "azimuth_deg", 0)])


@pytest.mark.parametrize("seed", range(11))
def test_an_extension_costs_what_brute_force_finds_with_the_build_for_free(seed, file):
    case = Tiny(seed)
    targets = case.targets
    links = case.links
    case.targets = dict(list(targets.items())[:2])
    case.links = {pair: mbps for pair, mbps in links.items() if pair[1] not in ("u2", "u3")}
    first = case.plan(file, cheapest=True)
    case.targets = targets
    case.links = links
    second = case.plan(file, extend=first)
    for name in first.network.stations:
        is_donor = first.network[name].role == "donor"
        case.costs[name] = {"donor": 0} if is_donor else case.costs[name] | {"relay": 0}
    promised = {node.id for node in first.network.nodes if node.role == "ue" and node.parent}
    assert promised.isdisjoint(second.selection.unserved)
    assert (case.served_mbps(second), second.selection.cost) == case.best_keeping(promised)
    assert second.selection.cost_bound <= second.selection.cost


@pytest.mark.parametrize(
    ("first_options", "second_options"),
    [
        ({**ROOFS, "cheapest": True, "oversubscription": 3, "equipment": "small-cell"}, ROOFS),
        (
            {**ROOFS, "cheapest": True, "rain_mm_h": 30, "nr": "120khz-400mhz", "coupling": "none"},
            {"sites": TOWN["sites"]},
        ),
        (
            {**TOWN, "cheapest": True, "grid_m": 50, "slots": 8, "coupling": "none", "effort": 0.1},
            {**TOWN, "grid_m": 50},
        ),
        ({"sites": TOWN["sites"], "ues": 12, "equipment": "rooftop"}, {"sites": TOWN["sites"], "ues": 12}),
        ({**ROOFS, "subscribers": NEW, "cheapest": True, "second_parent": True}, {**ROOFS, "subscribers": NEW}),
    ],
    ids=["roofs", "inherited", "grid", "every site", "second parent"],
)
def test_an_extension_with_no_new_demand_costs_0_and_changes_nothing(first_options, second_options, tmp_path):
    first = dtdd.plan(**first_options, output=tmp_path / "first.json")
    second = dtdd.plan(**second_options, extend=tmp_path / "first.json")
    assert (second.selection.cost, second.selection.added, second.selection.changes) == (0, (), ())
    assert [dataclasses.replace(node, alternatives=()) for node in second.network.nodes] == [
        dataclasses.replace(node, alternatives=()) for node in first.network.nodes
    ]
    compared = dtdd.compare(tmp_path / "first.json", second)
    assert (compared.cost_change, {ue.outcome for ue in compared.ues} - {"not served"}) == (0, {"same"})


def test_a_released_plan_and_one_saved_as_csv_can_be_extended_and_compared(tmp_path):
    released = ROOT / "tests" / "released" / "c61e2ff" / "outputs" / "cheapest.json"
    assert dtdd.compare(released, dtdd.plan(released, extend=released)).added == ()
    first = dtdd.plan(**ROOFS, cheapest=True, coupling="none", dl_target_mbps=20, output=tmp_path / "first.csv")
    second = dtdd.plan(**ROOFS | {"subscribers": NEW}, coupling="none", extend=tmp_path / "first.csv")
    assert (second.selection.served, second.network["1 Station Road"].dl_min_mbps) == (1, 20)
    assert all(second.network[node.id].parent == node.parent for node in first.network.nodes)


def test_rows_without_ids_are_matched_by_place_and_a_reused_id_is_a_new_node(file):
    sites = file("id,role,x_m,y_m\nd,donor,0,0\n")
    options = {"radio": {"line_of_sight": "always"}, "coupling": "none"}
    first = dtdd.plan(sites, subscribers=file("x_m,y_m\n50,0\n60,0\n", "a.csv"), cheapest=True, **options)
    second = dtdd.plan(sites, subscribers=file("x_m,y_m\n0,70\n50,0\n60,0\n", "b.csv"), extend=first)
    assert [(node.id, node.x_m) for node in second.network.nodes[1:]] == [
        ("subscriber-1", 50),
        ("subscriber-2", 60),
        ("subscriber-1 (2)", 0),
    ]
    with pytest.warns(dtdd.DtddWarning, match="'d' are not where the network has nodes of those ids"):
        third = dtdd.plan(file("id,role,x_m,y_m\nd,donor,500,0\n"), extend=first)
    assert [(site.id, site.role) for site in third.selection.sites] == [("d", "donor"), ("d (2)", None)]


def test_an_extension_past_the_saved_maps_asks_for_them_again(file):
    first = dtdd.plan(**ROOFS, cheapest=True, coupling="none")
    with pytest.raises(dtdd.InputError, match="give the maps again, with buildings"):
        dtdd.plan(TOWN["sites"], subscribers=file("id,lat,lon\nfarm,52.22,0.12\n"), extend=first)


def test_why_gives_the_proven_change_and_the_dependants(planned, cli):
    sites = CHAIN_SITES + "far,ue,,,,100,10\n"
    built = planned(sites, CHAIN, why="r").why
    assert (built.is_built, built.cost_change, built.added, built.dependants) == (True, 2, ("s",), ("far",))
    unbuilt = planned(sites, CHAIN, why="s").why
    assert (unbuilt.is_built, unbuilt.cost_change, unbuilt.removed, unbuilt.is_proven) == (False, 2, ("r",), True)
    donor = planned(sites, CHAIN, why="d").why
    assert (donor.served_change, donor.lost, donor.is_proven) == (-1, ("far", "near"), True)
    assert not planned(sites, CHAIN, why="r", budget=13).why.is_proven
    arguments = ("plan", "input.csv", "--links", "links.csv", "--cheapest", "--why")
    assert "+2, from 13 to 15" in cli(*arguments, "r").out
    assert "Did you mean 'r'?" in cli(*arguments, "R").err
    assert "which is a UE" in cli(*arguments, "far").err


def test_a_site_that_is_forced_in_pays_for_its_backhaul_or_says_what_stands_in_the_way(planned):
    sites = "p,donor,100,,,,\na,relay,10,,,,\nb,relay,50,,,,\nc,relay,5,,,,\nu,ue,,,,100,10\n"
    links = dict.fromkeys([("p", "a"), ("a", "u"), ("b", "c"), ("c", "u")], 1000)
    assert planned(sites, links, why="c").why.obstacle == "no backhaul"
    links["p", "b"] = 1000
    why = planned(sites, links, why="c").why
    assert (why.cost_change, why.added, why.is_proven, why.obstacle) == (45, ("b", "c"), True, None)
    first = planned(sites, links)
    why = planned(sites, links, extend=first, budget=20, why="b").why
    assert (why.obstacle, why.lost, why.removed, why.is_proven) == ("budget", (), (), True)


def test_an_extension_keeps_limits_that_are_tighter_than_the_earlier_plans(planned):
    sites = CHAIN_SITES + "e,donor,20,,,,\nfar,ue,,,,100,10\n"
    links = CHAIN | {("e", "far"): 1000}
    first = planned(sites, links)
    with pytest.warns(dtdd.DtddWarning, match="does not hold as it stands"):
        second = planned(sites, links, extend=first, max_hops=1)
    assert (second.selection.added, second.selection.changes) == (("e",), (("far", "parent", "r", "e"),))


def test_what_an_extension_cannot_be_sure_of_is_said(file, tmp_path, cli):
    options = {"radio": {"line_of_sight": "always"}, "coupling": "none", "cheapest": True, "oversubscription": 2}
    first = dtdd.plan(file("id,role,x_m,y_m\nd,donor,0,0\nu,ue,50,0\n"), **options, output=tmp_path / "first.csv")
    with pytest.warns(dtdd.DtddWarning) as caught:
        dtdd.plan(file("id,role,x_m,y_m\nd,donor,0,9\nv,ue,50,0\n"), extend=first)
    assert "as 'v' does at 'u'" in str(caught[0].message)
    assert "'d' are listed a little away" in str(caught[1].message)
    arguments = ("plan", "input.csv", "--extend", "first.csv")
    assert "whole targets or an oversubscribed part" in cli(*arguments, "--oversubscription", 2).err
    assert "both the plan to extend and the output" in cli(*arguments, "-o", "first.csv").err


@pytest.mark.parametrize("seed", range(8))
def test_why_agrees_with_brute_force_without_the_site(seed, file):
    case = Tiny(seed)
    site = case.plan(file, cheapest=True).network.stations[-1]
    why = case.plan(file, cheapest=True, why=site).why
    case.costs[site] = {}
    total_mbps = sum(map(sum, case.targets.values()))
    assert (why.served * total_mbps, why.cost) == approx(case.best() or (0, 0))


def test_compare_prints_a_table_and_schedules_each_plan_as_it_was_planned(cli, tmp_path):
    plan = dtdd.plan(
        **ROOFS,
        cheapest=True,
        slots=6,
        multiplexing="tdm",
        coupling="none",
        dl_target_mbps=150,
        output=tmp_path / "a.json",
    )
    dtdd.plan(**ROOFS | {"subscribers": NEW}, extend=plan, output=tmp_path / "b.json")
    answer = cli("compare", "a.json", "b.json", "--json").json
    rates_mbps = {flow.ue: flow.rate_mbps for flow in plan.schedule.flows if flow.direction == "dl"}
    assert {ue["id"]: ue["dl_before_mbps"] for ue in answer["ues"] if ue["dl_before_mbps"]} == approx(rates_mbps)
    assert (answer["added"], answer["removed"]) == (sorted(set(dtdd.load("b.json").stations) - set(plan.network)), [])
    assert "newly served  6 UEs" in cli("compare", "a.json", "b.json").out
    assert (
        "guarantees are not all met" in cli("compare", "a.json", "b.json", "--slots", 10, "--pattern", "DDUUUUUUUU").err
    )
