"""Plans among buildings, in rain, and with real equipment."""

import csv
import json
import math
import random

import numpy as np
import pytest
import shapely
from pytest import approx
from streets import PAIR, TOWN, WALL, geojson, tiff
from support import HOSTILE, PUBLIC_DATA

import dtdd
from dtdd.radio.propagation._rain import Rain

QUICK = {"effort": 0.1, "work_limit": 0.05}
WITH_UE = PAIR + "u,ue,0,60,1.5\n"


def rates_by_place(plan):
    return {(plan.network[f.ue].x_m, plan.network[f.ue].y_m, f.direction): f.rate_mbps for f in plan.schedule.flows}


def check_against_shapely(network, buildings):
    features = json.loads(buildings.read_text())["features"]
    tree = shapely.STRtree([shapely.geometry.shape(feature["geometry"]) for feature in features])
    roof_m = np.array([feature["properties"]["height_m"] for feature in features])
    at = {node.id: (node.longitude, node.latitude) for node in network.nodes}
    for node in network.nodes:
        if node.role == "ue":
            assert not len(tree.query(shapely.Point(at[node.id]), predicate="intersects"))
        elif node.parent:
            crossed = tree.query(shapely.LineString([at[node.id], at[node.parent]]), predicate="intersects")
            assert (roof_m[crossed] < max(node.height_m, network[node.parent].height_m)).all()


@pytest.mark.parametrize("city", ["town", "kendall"])
def test_a_plan_among_buildings_holds_and_owes_nothing_to_names_or_order(city, file, tmp_path):
    sites, buildings, options = TOWN["sites"], TOWN["buildings"], {"ues": 30, "donors": 1, **QUICK}
    if city == "kendall":
        if not PUBLIC_DATA.is_dir():
            pytest.skip("set DTDD_PUBLIC_DATA to the folder of public files")
        sites, buildings = PUBLIC_DATA / "kendall_poles.csv", PUBLIC_DATA / "kendall_buildings.geojson"
        options |= {"ues": 150, "donors": 12}
    plan = dtdd.plan(sites, buildings=buildings, **options)
    check_against_shapely(plan.network, buildings)
    dtdd.save(plan.network, tmp_path / "n.json")
    saved = dtdd.load(tmp_path / "n.json")
    assert plan.schedule.coupling == "geometry"
    assert dtdd.verify(saved, plan.schedule)
    assert dtdd.audit(saved, plan.schedule, margin=0).remedy is None
    head, *rows = sites.read_text().splitlines()
    random.Random(1).shuffle(rows)
    renamed = file("\n".join([head, *(f"ue{i},{row.partition(',')[2]}" for i, row in enumerate(rows))]))
    assert rates_by_place(dtdd.plan(renamed, buildings=buildings, **options)) == rates_by_place(plan)


def test_a_wall_ends_a_backhaul_and_costs_an_access_link_the_models_loss_if_asked(file):
    sites, buildings = (
        file(PAIR + "u,ue,100,5,1.5\nv,ue,0,50,1.5\nw,ue,50,0,1.5\n"),
        file(geojson((WALL, 20)), "b.json"),
    )
    assert set(dtdd.plan(sites, buildings=buildings).unreachable) == {"b", "u", "w"}  # No path leads round the wall.
    by_model = {"buildings": buildings, "blocked_access": "model"}
    plan = dtdd.plan(sites, **by_model)
    assert set(plan.unreachable) == {"b", "w"}
    blocked, clear = (plan.network[ue].dl_budget for ue in "uv")
    assert blocked.path_loss_db == approx(
        22.4 + 35.3 * math.log10(blocked.distance_m) + 21.3 * math.log10(28), abs=1e-3
    )
    assert clear.path_loss_db == approx(32.4 + 21 * math.log10(clear.distance_m) + 20 * math.log10(28), abs=1e-3)
    for budget, margin_db in ((blocked, 10), (clear, 5)):
        gain_db = budget.tx_gain_db + budget.rx_gain_db
        assert budget.sinr_db == approx(30 + gain_db - budget.path_loss_db - margin_db - budget.noise_dbm, abs=1e-3)
        assert budget.margin_db == margin_db
    assert dtdd.plan(sites, **by_model, seed=9).schedule.flows == plan.schedule.flows
    assert dtdd.plan(sites, **by_model, radio={"fade_margin_db": 2}).network["u"].dl_budget.margin_db == 2
    assert dtdd.plan(plan.network).schedule.flows == plan.schedule.flows
    assert "b" in dtdd.plan(sites, file("from,to\na,b\n", "l.csv"), buildings=buildings).unreachable
    assert "b" not in dtdd.plan(sites, file("from,to,los\na,b,1\n", "l.csv"), buildings=buildings).unreachable


@pytest.mark.parametrize("kind", ["buildings", "terrain"])
def test_interference_meets_the_same_obstacles_in_the_saved_plan(kind, file, tmp_path):
    sites = file("id,role,x_m,y_m,parent\na,donor,0,0,\nu,ue,20,0,a\nb,donor,100,0,\nv,ue,80,0,b\n")

    def saved_plan(height_m):
        ridge = np.where(np.isin(np.arange(20), (9, 10)), height_m, 0) * np.ones((10, 1))
        path = tiff(tmp_path / "t.tif", ridge) if kind == "terrain" else file(geojson((WALL, height_m)), "b.json")
        plan = dtdd.plan(sites, coupling="none", **{kind: path})
        path.unlink()
        return dtdd.load(json.loads(json.dumps(plan.network.to_dict())))

    low, high = saved_plan(1), saved_plan(30)
    schedule = dtdd.solve(low)
    in_sight, behind = ({link.sender: link.sinr_db for link in dtdd.audit(one, schedule)} for one in (low, high))
    assert all(behind[sender] > in_sight[sender] + 3 for sender in "abuv")


@pytest.mark.parametrize("name", ["links.csv", "links.geojson"])
def test_plan_reads_what_links_writes(name, cli, file):
    sites = file(TOWN["sites"].read_text() + "Kiosk,CN,52.20535,0.12250,1.5\nBus stop,CN,52.20300,0.12720,1.5\n")
    assert cli("links", sites, "--buildings", TOWN["buildings"], "-o", name).status == 0
    answer = cli("plan", sites, "--links", name, "--routing", "least-loss", "--coupling", "geometry", "-o", "n.json")
    assert "looks like" not in answer.err
    direct = dtdd.plan(sites, buildings=TOWN["buildings"], routing="least-loss").network
    for node in (node for node in dtdd.load("n.json").nodes if node.role != "donor"):
        assert (node.parent, node.dl_capacity_mbps) == (
            direct[node.id].parent,
            approx(direct[node.id].dl_capacity_mbps, rel=1e-3),
        )


def test_links_lists_each_pair_in_range_once_and_keeps_text_as_text(cli, file, tmp_path):
    rows = [(HOSTILE[2], "ue", 0), ('a,"b"', "relay", 50), ("%s", "ue", 90), ("far", "relay", 200)]
    sites = file(json.dumps([{"id": name, "role": role, "x_m": x, "y_m": 0} for name, role, x in rows]))
    assert cli("links", sites, "--range-m", 120, "-o", "l.csv", "--json").json["line_of_sight"] == "drawn"
    found = list(csv.DictReader((tmp_path / "l.csv").read_text().splitlines()))
    assert [(r["from"], r["to"], r["distance_m"]) for r in found] == [
        ("'=1+1", 'a,"b"', "50"),
        ('a,"b"', "%s", "40"),
        ("%s", "far", "110"),
    ]
    assert float(found[0]["forward_sinr_db"]) == approx(float(found[0]["reverse_sinr_db"]) - 8, abs=0.02)
    assert cli("links", sites, "--range-m", 1, "-o", "none.geojson").status == 0
    assert json.loads((tmp_path / "none.geojson").read_text())["features"] == []


def test_without_buildings_the_draw_is_named_and_its_spread_shown(cli):
    command = ("plan", TOWN["sites"], "--ues", 6, "--coupling", "none")
    assert "a random draw" in cli(*command).out
    draws = cli(*command, "--draws", 3, "--json").json["draws"]
    assert len({draw["dl_mbps"] for draw in draws}) == 3
    assert (
        draws[2]["dl_mbps"] == cli(*command, "--seed", 3, "--json").json["rates_mbps"]["dl"]["weighted_geometric_mean"]
    )
    assert "Over 2 draws" in cli(*command, "--draws", 2).out


@pytest.mark.parametrize(
    ("ghz", "losses_db"),
    [
        (28, (1.57, 3.14, 6.68, 9.31, 13.37)),
        (60, (3.49, 6.97, 14.00, 19.44, 27.74)),
        (73, (3.87, 7.74, 15.25, 21.15, 30.10)),
    ],
)
def test_rain_at_42_mm_an_hour(ghz, losses_db):
    assert Rain(42, 99.99, "vertical").loss_db(np.array([100, 200, 500, 1000, 2000]), ghz) == approx(
        losses_db, abs=0.006
    )


@pytest.mark.parametrize(
    ("ghz", "metres", "mm_per_h", "availability", "polarisation", "loss_db"),
    [  # Recorded from itur 0.4.0.
        (24, 50, 10, 99, "horizontal", 0.019), (26, 300, 26.5, 99.9, "vertical", 1.032),
        (28, 150, 100.1, 99.999, "circular", 11.15), (39, 800, 35.2, 99.99, "horizontal", 12.32),
        (47, 3000, 60, 99.7, "vertical", 7.847), (60, 250, 41.3, 99.995, "horizontal", 11.528),
        (80, 5000, 20, 99.95, "circular", 17.583), (10, 10000, 80, 99.998, "vertical", 22.367),
    ],
)  # fmt: skip
def test_rain_at_other_availabilities(ghz, metres, mm_per_h, availability, polarisation, loss_db):
    assert Rain(mm_per_h, availability, polarisation).loss_db(np.array(metres), ghz) == approx(loss_db, abs=0.001)


def test_a_plan_in_rain(file, cli):
    sites = file("id,role,x_m,y_m,ul_weight,dl_min_mbps\nd,donor,0,0,,\nu,ue,500,0,0,1000\n")
    links = file("from,to,sinr_db\nd,u,13\nu,d,13\n", "l.csv")
    rain = dtdd.plan(sites, links, rain_mm_h=42).rain
    assert rain.schedule.flows[0].rate_mbps == approx(800 * math.log2(1 + 10 ** (1 - 0.668)), rel=2e-3)
    assert (rain.keeps_guarantees, rain.links[0].clear_margin_db - rain.links[0].margin_db) == (
        True,
        approx(6.68, abs=0.01),
    )
    assert dtdd.verify(rain.network, rain.schedule)
    assert "guarantees are not all met" in cli("plan", sites, "--links", links, "--rain-mm-h", 100).out
    cut = dtdd.plan(sites, links, rain_mm_h=200, radio={"rate": "nr-mcs"}).rain.to_dict()
    assert (cut["cut_off"], cut["rates_mbps"]["dl"]["mean"], cut["keeps_guarantees"]) == (["u"], 0, False)
    assert "from 99 to 99.999" in cli("plan", sites, "--rain-mm-h", 42, "--availability", 0.9999).err


def test_links_that_rain_would_cut_are_avoided(file):
    sites = file("id,role,x_m,y_m\nfar,donor,0,0\nnear,donor,950,0\nu,ue,1000,0\n")
    links = file("from,to,sinr_db\nfar,u,4\nnear,u,2\n", "l.csv")
    assert [dtdd.plan(sites, links, rain_mm_h=mm).network["u"].parent for mm in (0, 60)] == ["far", "near"]


def test_shipped_equipment_keeps_to_its_eirp_limit_and_to_nr(file, recwarn):
    with pytest.warns(dtdd.DtddWarning, match=r"lean on more than NR's 7.4 b/s/Hz"):
        dtdd.plan(file(WITH_UE), radio={"model": "free-space"})
    recwarn.clear()
    network = dtdd.plan(file(WITH_UE), radio={"model": "free-space"}, equipment=["small-cell", "handheld"]).network
    assert not [one for one in recwarn if "7.4" in str(one.message)]
    assert network["a"].power_dbm + 10 * math.log10(64) + 8 == approx(55, abs=1e-3)
    assert network["u"].power_dbm + network["u"].ul_budget.tx_gain_db == approx(22.4, abs=1e-3)
    per_bit_mbps = 264 * 12 * 14 * 8000 / 400e6 * 1000 * 0.82  # TS 38.306.
    assert (network["b"].dl_capacity_mbps, network["u"].dl_capacity_mbps) == approx(
        (7.40625 * per_bit_mbps, 6 * 873 / 1024 * per_bit_mbps)
    )


def test_equipment_from_a_file_site_by_site_holds_under_interference(file, tmp_path):
    file("snr_db,rate_mbps\n0,100\n10,400\n20,900\n30,1500\n", "fast.csv")
    file("snr_db,rate_mbps\n5,150\n25,600\n", "slow.csv")
    kit = file(
        "Name;Tx power;EIRP (dBm);Array;Rate table\nbig;2 W;;8x8;fast.csv\nsmall;30;30;4x4;slow.csv\n", "kit.csv"
    )
    rows = "a,donor,0,0,Big\nb,donor,90,0,\nr,relay,40,30,small\nu,ue,20,0,\nv,ue,70,0,\nw,ue,45,35,big\n"
    sites = file("id,role,x_m,y_m,equipment\n" + rows)
    plan = dtdd.plan(sites, equipment=kit, radio={"model": "free-space"}, routing="least-loss", **QUICK)
    network = plan.network
    assert (network["a"].power_dbm, network["r"].power_dbm) == approx((33.01, 17.96), abs=0.01)
    assert (network["u"].dl_capacity_mbps, network["w"].dl_capacity_mbps) == (1500, 600)
    assert network["v"].dl_capacity_mbps > 9000
    dtdd.save(network, tmp_path / "n.json")
    assert dtdd.audit(dtdd.load(tmp_path / "n.json"), plan.schedule, margin=0).remedy is None
    with pytest.raises(dtdd.InputError, match=r"site 'a'.*'bigg' is not among.*Did you mean 'big'"):
        dtdd.plan(file(sites.read_text().replace("Big", "bigg")), equipment=kit)
    with pytest.warns(dtdd.DtddWarning, match="equipment column is ignored"):
        dtdd.plan(sites, coupling="none")


def test_a_stray_row_does_not_leave_the_stations_without_their_profile(file):
    kit = "name,role,power_dbm\nmine,station,20\nphone,ue,10\n"
    assert dtdd.plan(file(WITH_UE), equipment=file(kit, "kit.csv"), **QUICK).network["a"].power_dbm == 20
    with pytest.raises(dtdd.InputError, match="'Total' has a name and no figures"):
        dtdd.plan(file(WITH_UE), equipment=file(kit + "Total,,\n", "kit.csv"))
    with pytest.warns(dtdd.DtddWarning, match="no site has the profiles 'mine', 'Total'"):
        dtdd.plan(file(WITH_UE), equipment=file(kit + "Total,,30\n", "kit.csv"), **QUICK)
