"""Plans that allow for interference, and sector antennas."""

import dataclasses
import math
import warnings

import numpy as np
import pytest
from pytest import approx
from support import EXAMPLES, solved

import dtdd
from dtdd import Network, Node

SITES = "id,role,x_m,y_m\na,donor,0,0\nb,donor,200,0\nc,donor,100,150\nu,ue,40,0\nv,ue,150,20\n"
SINRS = "from,to,sinr_db\n" + "".join(
    f"{a},{b},{db}\n{b},{a},{db}\n" for a, b, db in (("a", "u", 30), ("b", "v", 30), ("c", "v", 26))
)
CLASH = "from,to,other_from,other_to,inr_db\n" + "".join(
    f"{one},{other},40\n{other},{one},40\n" for one in ("a,u", "u,a") for other in ("b,v", "v,b")
)


def test_the_town_holds_and_keeps_nearly_all_of_the_blind_promise(cli):
    arguments = ("plan", EXAMPLES / "sites.csv", "--ues", 80, "--json")
    aware, blind = cli(*arguments, "-o", "town.json").json, cli(*arguments, "--coupling", "none").json
    assert 0.95 <= math.exp((aware["utility"] - blind["utility"]) / 160) <= 1 + blind["gap"]
    again = cli("solve", "town.json", "--coupling", "geometry", "-o", "schedule.json", "--json").json
    assert again["utility"] == aware["utility"]
    assert cli("audit", "town.json", "schedule.json").status == 0


def test_with_a_link_table_a_plan_is_aware_only_when_asked(file):
    sites, links = file(SITES, "sites.csv"), file(SINRS, "links.csv")
    with pytest.warns(dtdd.DtddWarning, match='taken not to interfere.*coupling="geometry"'):
        assert dtdd.plan(sites, links).schedule.coupling is None
    with warnings.catch_warnings(action="error"):
        assert dtdd.plan(sites, links, coupling="none").schedule.coupling is None
        assert dtdd.plan(sites, links, coupling="geometry").schedule.coupling == "geometry"


def test_a_weaker_link_is_chosen_when_the_stronger_one_clashes(cli, file):
    sites, links, table = file(SITES, "sites.csv"), file(SINRS, "links.csv"), file(CLASH, "clash.csv")
    assert dtdd.plan(sites, links, coupling="none").network["v"].parent == "b"
    assert dtdd.plan(sites, links, coupling=table).network["v"].parent == "c"


def test_a_saved_plan_holds_its_table(cli, file):
    sites, links, table = file(SITES, "sites.csv"), file(SINRS, "links.csv"), file(CLASH, "clash.csv")
    arguments = ("--links", links, "--routing", "least-loss", "--coupling", table, "-o", "n.json", "--json")
    planned = cli("plan", sites, *arguments).json
    table.unlink()
    assert (
        cli("solve", "n.json", "--coupling", "n.json", "-o", "s.json", "--json").json["utility"] == planned["utility"]
    )
    assert cli("audit", "n.json", "s.json").status == 0
    cli("solve", "n.json", "-o", "blind.json")
    assert cli("audit", "n.json", "blind.json").status == 1


def test_a_table_that_names_no_candidate_is_refused(file):
    with pytest.raises(dtdd.InputError, match="unknown link from 'c' to 'u'"):
        dtdd.plan(file(SITES, "s.csv"), file(SINRS, "l.csv"), coupling=file(CLASH + "c,u,b,v,3\n"))


@pytest.mark.parametrize(("stray_db", "is_harmed"), [(95, True), (220, False)])
def test_listed_losses_decide_interference_too(stray_db, is_harmed, file):
    rows = ["a,u,100", "b,v,100", *(f"{pair},{stray_db}" for pair in ("a,b", "u,v", "a,v", "b,u"))]
    sites = file("id,role,parent,x_m,y_m\na,donor,,0,0\nb,donor,,200,0\nu,ue,a,90,0\nv,ue,b,110,0\n", "sites.csv")
    links = file("from,to,path_loss_db\n" + "\n".join(rows), "links.csv")
    plan, blind = (dtdd.plan(sites, links, coupling=coupling) for coupling in ("geometry", "none"))
    assert (plan.schedule.utility < blind.schedule.utility - 0.1) == is_harmed
    assert solved(plan.network, coupling="geometry").utility == plan.schedule.utility


def test_capacities_imply_a_sinr_when_coupling_is_asked_for(file):
    links = file("from,to,capacity_mbps\na,u,3000\nu,a,2000\nb,v,3000\nv,b,2000\n", "links.csv")
    with pytest.warns(dtdd.DtddWarning, match="SINR that its capacity implies"):
        plan = dtdd.plan(file(SITES, "sites.csv"), links, coupling=file(CLASH))
    assert plan.network["u"].dl_budget.sinr_db == approx(3 + 10 * math.log10(2 ** (3000 / 800) - 1), abs=1e-3)
    assert dtdd.verify(plan.network, plan.schedule)


@pytest.mark.parametrize("seed", range(6))
def test_the_optimised_tree_holds_and_beats_those_chosen_blind(seed):
    network = dtdd.drop(2, 5, seed)
    plan = dtdd.plan(network, slots=4, max_children=4)
    rivals = [dtdd.plan(network, slots=4, max_children=4, coupling="none", routing="least-loss").network]
    assert all(plan.schedule.utility >= solved(one, 4, coupling="geometry").utility - 1e-9 for one in rivals)
    assert plan.bound >= plan.schedule.utility
    assert dtdd.audit(plan.network, plan.schedule).remedy is None
    assert max(sum(node.parent == name for node in plan.network.nodes) for name in plan.network.stations) <= 4


def test_past_the_limit_on_pairs_a_plan_says_that_it_is_blind(monkeypatch, file):
    monkeypatch.setattr("dtdd.radio.interference._geometry._MAX_PAIRS", {"ideal": 3})
    with pytest.warns(dtdd.DtddWarning, match="taken not to interfere, as .* past the limit"):
        assert dtdd.plan(file(SITES)).schedule.coupling is None
    with pytest.raises(dtdd.InputError, match="past the limit"):
        dtdd.plan(file(SITES), coupling="geometry")


def gain_db(bearing_deg, drop_m=0.0, **antenna):
    """Of one element, toward a UE that is 100 m away."""
    east, north = 100 * math.sin(math.radians(bearing_deg)), 100 * math.cos(math.radians(bearing_deg))
    donor = Node("d", "donor", x_m=0, y_m=0, height_m=1.5 + drop_m, array="1x1", **antenna)
    sites = Network([donor, Node("u", "ue", x_m=east, y_m=north)])
    return dtdd.plan(sites, radio={"model": "free-space"}, coupling="none").network["u"].dl_budget.tx_gain_db


@pytest.mark.parametrize(("off_deg", "dbi"), [(0, 8), (32.5, 5), (-60, -2.2), (90, -15), (103, -22), (180, -22)])
def test_the_element_has_the_published_pattern(off_deg, dbi):
    assert gain_db(70 + off_deg, azimuth_deg=70, panels=1) == approx(dbi, abs=0.05)


def test_panels_and_tilt():
    assert [gain_db(bearing, azimuth_deg=10, panels=3) for bearing in (130, 250, 70)] == approx([8, 8, -2.2], abs=0.05)
    assert gain_db(0, drop_m=100, azimuth_deg=0, tilt_deg=45) == approx(8, abs=0.01)
    assert gain_db(0, drop_m=100, azimuth_deg=0) == approx(8 - 12 * (45 / 65) ** 2, abs=0.01)
    assert gain_db(123) == 0


@pytest.mark.parametrize("bearing_deg", [0, 135, 290])
def test_plan_aims_a_panel_that_has_no_azimuth(bearing_deg):
    assert gain_db(bearing_deg, panels=1) == approx(8, abs=0.02)


def test_a_sectored_town_is_aimed_holds_and_can_be_planned_again():
    plan = dtdd.plan(EXAMPLES / "sites.csv", ues=20, radio={"station_element": "tr38901"}, effort=0.2, work_limit=0.2)
    azimuths = [plan.network[name].azimuth_deg for name in plan.network.stations]
    assert all(0 <= azimuth < 120 for azimuth in azimuths)
    assert dtdd.audit(plan.network, plan.schedule).remedy is None
    turned = [dataclasses.replace(n, azimuth_deg=n.azimuth_deg and n.azimuth_deg + 60) for n in plan.network.nodes]
    own, other = (
        dtdd.plan(Network(one, plan.network.channel), coupling="none") for one in (plan.network.nodes, turned)
    )
    assert own.schedule.utility > other.schedule.utility


def test_elements_change_no_position_or_loss_of_a_drop():
    plain, sectored = (dtdd.drop(seed=5, radio={"station_element": name}) for name in ("isotropic", "tr38901"))
    figures = [[(n.x_m, n.y_m, n.dl_budget.path_loss_db) for n in one.nodes if n.parent] for one in (plain, sectored)]
    assert np.array_equal(*figures)
