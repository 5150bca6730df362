"""Paths with every other feature: tables of them, saving and loading, interference, rain, maps and datasheets."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from pytest import approx
from support import CASES, solved
from test_paths import CONCRETE, NORTH_WALL, SCREEN, blocks, bounce_db, free_space_db, of_length, pair

import dtdd

PLANNER = CASES / "planner"
TOWN = CASES / "traced" / "town"
HEADER = "from,to,gain_db,from_azimuth_deg,from_elevation_deg,to_azimuth_deg,to_elevation_deg,length_m,bounces\n"
DIRECT = "a,u,-101,90,0,270,0,100,0\n"
BOUNCE = "a,u,-105,68.2,0,291.8,0,107.7,1\n"


def test_a_home_behind_a_block_is_not_served(cli):
    kit = ["--equipment", "small-cell", "--equipment", "fixed-access"]
    answer = cli("plan", PLANNER / "nlos.csv", "--buildings", PLANNER / "wall.csv", *kit, "--cheapest")
    assert "no path" in answer.out + answer.err
    assert "every target is met" not in answer.out


@pytest.mark.parametrize(("blocked_access", "kind"), [("paths", "reflected"), ("model", "assumed"), ("none", None)])
def test_blocked_access_says_how_a_blocked_ue_is_served(blocked_access, kind):
    sites = pd.concat([pair(), pd.DataFrame([{"id": "near", "role": "ue", "x_m": 20, "y_m": 0}])])
    plan = dtdd.plan(sites, buildings=blocks(NORTH_WALL, SCREEN), blocked_access=blocked_access)
    counts = {name: count for name, count in plan.to_dict()["link_paths"].items() if count}
    assert counts == ({"direct": 1, kind: 1} if kind else {"direct": 1})
    assert plan.to_dict()["no_path"] == []


def test_interference_arrives_round_a_screen():
    # Each donor serves the UE beside it, along the line that the wall mirrors into the other cell.
    sites = pd.DataFrame(
        [("a", "donor", 0, 0, None), ("u", "ue", 25, 10, "a"), ("b", "donor", 75, 10, None), ("v", "ue", 100, 0, "b")],
        columns=["id", "role", "x_m", "y_m", "parent"],
    ).assign(height_m=6, ul_demand_mbps=0)
    buildings = blocks(NORTH_WALL, shapely.box(48, -30, 52, 12))

    def sinr_db(reflections):
        options = {"reflections": reflections, "radio": {"model": "free-space"}, "coupling": "none", "slots": 1}
        plan = dtdd.plan(sites, buildings=buildings, **options)
        return next(link.sinr_db for link in dtdd.audit(plan.network, plan.schedule) if link.receiver == "v")

    assert sinr_db(0) > 40
    # Both beams lie on the path, which is four times as long as the link, and loses 3.1 dB at the wall. The link has
    # 5 dB of margin, and the interferer none.
    assert sinr_db(1) == approx(20 * math.log10(4) + 3.1 - 5, abs=0.3)


@pytest.mark.parametrize("source", [{"buildings": TOWN / "buildings.csv"}, {"paths": TOWN / "paths.csv"}])
def test_a_saved_plan_keeps_its_paths(source, tmp_path):
    plan = dtdd.plan(TOWN / "sites.csv", **source, bounce_margin_db=7, rain_mm_h=40, work_limit=0.01)
    dtdd.save(plan.network, tmp_path / "plan.json")
    network = dtdd.load(tmp_path / "plan.json")
    assert dtdd.verify(network, plan.schedule).ok
    assert dtdd.audit(network, plan.schedule) == dtdd.audit(plan.network, plan.schedule)
    again = dtdd.plan(tmp_path / "plan.json", rain_mm_h=40, work_limit=0.01)
    assert again.network.nodes == network.nodes
    assert again.to_dict()["link_paths"]["reflected"] > 0


def test_nr_and_the_simulation_run_on_a_reflected_link():
    plan = dtdd.plan(pair(), buildings=blocks(NORTH_WALL, SCREEN), nr="120khz-400mhz")
    schedule = solved(plan.network, coupling="geometry")
    run = dtdd.simulate(plan.network, coupling="geometry", seconds=0.05)
    assert [flow.rate_mbps for flow in run.flows] == approx([flow.rate_mbps for flow in schedule.flows], rel=0.02)


def test_rain_falls_on_the_whole_length_of_a_path():
    def rain_loss_db(sites, buildings):
        return dtdd.links(sites, buildings=buildings, rain_mm_h=100).columns["rain_loss_db"][0]

    straight_db = rain_loss_db(pair().assign(x_m=[0, math.hypot(100, 40)]), blocks(NORTH_WALL))
    assert rain_loss_db(pair(), blocks(NORTH_WALL, SCREEN)) == approx(straight_db, abs=0.001)


def test_maps_draw_a_link_along_its_path(cli, file):
    east_m, north_m = 500_000, 5_540_000
    sites = pair().assign(x_m=[east_m, east_m + 100], y_m=north_m)
    shapes = shapely.transform([NORTH_WALL, SCREEN], lambda corner_m: corner_m + np.array([east_m, north_m]))
    files = [file(sites.to_csv(index=False)), "--buildings", file(blocks(*shapes).to_csv(index=False), "blocks.csv")]
    systems = ["--crs", "EPSG:32631", "--scene-crs", "EPSG:32631"]
    assert cli("plan", *files, *systems, "--geojson", "map.geojson", "--kml", "map.kml").status == 0
    features = json.loads(Path("map.geojson").read_text())["features"]
    (line,) = (one["geometry"]["coordinates"] for one in features if one["geometry"]["type"] == "LineString")
    to_grid = pyproj.Transformer.from_crs(4326, 32631, always_xy=True)
    assert to_grid.transform(*line[1][:2]) == approx((east_m + 50, north_m + 20), abs=0.1)
    assert f"{line[1][0]:.8f},{line[1][1]:.8f}" in Path("map.kml").read_text()


def test_why_lists_the_paths_of_a_pair(cli, file):
    answer = cli(
        "links", file(pair().to_csv(index=False)), "--paths", file(HEADER + BOUNCE, "p.csv"), "--why", "u", "a"
    )
    assert "1 path" in answer.out
    assert re.search(r"-105\.0 +107\.7 +291\.8, 0\.0 +68\.2, 0\.0 +the link's", answer.out)


@pytest.mark.parametrize(
    "text",
    [
        HEADER + DIRECT + BOUNCE,
        HEADER + DIRECT + "u,a,-105,291.8,0,68.2,0,107.7,1\n",
        HEADER + DIRECT + BOUNCE + "u,a,-105,-68.2,0,68.2,0,107.7,1\n",
        ("Traced\n\n" + HEADER.upper() + DIRECT + BOUNCE).replace(",", ";").replace(".", ","),
    ],
)
def test_a_table_of_paths_reads_the_same_however_it_is_saved(text, file):
    paths = dtdd.links(pair(), paths=file(text)).why("a", "u").paths
    found = [(path["gain_db"], path["from_azimuth_deg"], path["bounces"]) for path in paths]
    assert np.array(found) == approx(np.array([(-101, 90, 0), (-105, 68.2, 1)]), abs=0.001)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,u,101,90,0,270,0,100,0", "gain_db is 101"),
        ("a,u,-101,90,95,270,0,100,0", "not from the zenith"),
        ("a,u,-101,0,0,180,0,100,0", "miss the sites' bearings"),
        ("a,u,-101,90,0,270,0,100,0.5", "whole number"),
        ("a,u,-101,90,60,270,60,100,0", "do not fall at one end"),
        ("a,u,-101,90,0,270,0,0.1,0", "100 m apart"),
        ("x,y,-101,90,0,270,0,100,0", "use the sites' ids"),
        ("a,a,-101,90,0,270,0,100,0", "to itself"),
    ],
)
def test_a_wrong_table_of_paths_is_refused(row, message, file):
    with pytest.raises(dtdd.InputError, match=message):
        dtdd.links(pair(), paths=file(HEADER + row + "\n"))


def dish_link(kit, sites=PLANNER / "km.csv"):
    radio = {"model": "free-space", "frequency_ghz": 60, "bandwidth_mhz": 2160}
    return dtdd.links(sites, equipment=kit, radio=radio).why("A", "B").budget


def test_a_kilometre_between_dishes():
    assert dish_link(PLANNER / "dish.csv")["forward_sinr_db"] == approx(10 + 40 + 40 - 143.0 + 73.7, abs=0.15)


def msi(gain):
    cut = "".join(f"{angle} {min(3 * min(angle, 360 - angle), 45)}\n" for angle in range(360))
    return f"NAME Dish\nGAIN {gain}\nHORIZONTAL 360\n{cut}VERTICAL 360\n{cut}"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("dish.msi", msi("38 dBi")),
        ("dish.msi", msi("35.85 dBd")),
        ("dish.msi", msi("35,85").replace("\n", "\r\n")),
        ("dish.csv", "Angle (deg),Gain (dBi)\n0,38\n15,-7\n180,-7\n"),
    ],
)
def test_a_pattern_gives_the_gain_on_and_off_its_axis(name, text, file):
    file(text, name)
    kit = file(f"name,role,pattern\nDish,station,{name}\n", "kit.csv")
    assert dish_link(kit)["antenna_gain_db"] == approx(76, abs=0.001)
    misaimed = file("id,role,x_m,y_m,azimuth_deg\nA,donor,0,0,92\nB,relay,1000,0,270\n")
    assert dish_link(kit, misaimed)["antenna_gain_db"] == approx(76 - 2 * 3, abs=0.001)


def test_a_steerable_beam_loses_what_its_panel_does_off_axis(file):
    kit = file("name,role,Gain (dBi),beamwidth,antenna,panels\nBeam,station,25,8,steerable,1\n", "kit.csv")
    sites = file("id,role,x_m,y_m,azimuth_deg\nA,donor,0,0,122.5\nB,relay,1000,0,270\n")
    assert dish_link(kit, sites)["antenna_gain_db"] == approx(50 - 3, abs=0.001)


def test_a_saved_plan_keeps_its_dishes(tmp_path):
    sites = pd.DataFrame({"id": ["A", "B", "u"], "role": ["donor", "relay", "ue"], "x_m": [0, 900, 950], "y_m": 0})
    plan = dtdd.plan(sites, equipment=PLANNER / "dish.csv", radio={"model": "free-space"})
    dtdd.save(plan.network, tmp_path / "plan.json")
    assert dtdd.plan(tmp_path / "plan.json").network.nodes == plan.network.nodes
    assert plan.network["u"].dl_budget.tx_gain_db == approx(40)
    assert dtdd.audit(dtdd.load(tmp_path / "plan.json"), plan.schedule).remedy is None


@pytest.mark.parametrize("azimuth_deg", [80, 100, 0, 180, 260])
@pytest.mark.parametrize(
    "rows",
    [
        "0,40 5,40 5,18 30,0 30,-10 180,-10",
        "-180,-10 -30,-10 -30,0 -5,18 -5,40 0,40",
        "0.1,40 5,40 5,18 30,0 30,-10 90,-10",
        "0,40 5,40 5,18 30,0 30,-10 330,-10 330,0 355,18 355,40 360,40",
    ],
)
def test_a_stepped_mask_holds_on_both_sides(rows, azimuth_deg, file):
    file("angle,gain\n" + rows.replace(" ", "\n"), "mask.csv")
    kit = file("name,role,pattern\nDish,station,mask.csv\n", "kit.csv")
    sites = file(f"id,role,x_m,y_m,azimuth_deg\nA,donor,0,0,{azimuth_deg}\nB,relay,1000,0,270\n")
    off_axis_dbi = 18 - 18 * 5 / 25 if abs(azimuth_deg - 90) == 10 else -10
    assert dish_link(kit, sites)["antenna_gain_db"] == approx(40 + off_axis_dbi, abs=0.001)


@pytest.mark.parametrize("bounces", ["0", ""])
def test_a_table_that_was_traced_on_a_maps_grid_is_turned_to_true_north(bounces, file):
    sites = pair().assign(x_m=[300_000, 300_100], y_m=5_540_000)
    paths = file(HEADER + f"a,u,-101,90,0,270,0,100,{bounces}\n")
    (path,) = dtdd.links(sites, crs="EPSG:32631", paths=paths).why("a", "u").paths
    ends = pyproj.Transformer.from_crs(32631, 4326, always_xy=True).transform(sites.x_m, sites.y_m)
    true_deg = pyproj.Geod(ellps="WGS84").inv(*np.transpose(ends).ravel())[0]
    assert (path["from_azimuth_deg"], path["bounces"]) == approx((true_deg, 0), abs=0.01)


def test_polarisation_sets_the_loss_at_a_wall_without_rain():
    table = dtdd.links(pair(), buildings=blocks(NORTH_WALL, SCREEN), polarisation="horizontal")
    length_m = math.hypot(100, 40)
    loss_db = -free_space_db(length_m) - bounce_db(CONCRETE, 40 / length_m, is_ground=True)
    assert [-path["gain_db"] for path in of_length(table.why("a", "u").paths, length_m)] == approx([loss_db], abs=0.02)


def test_a_saved_table_is_refused_at_another_frequency(file):
    plan = dtdd.plan(pair(), paths=file(HEADER + DIRECT))
    with pytest.raises(dtdd.InputError, match="is for 28 GHz"):
        dtdd.plan(plan.network, radio={"frequency_ghz": 60})
