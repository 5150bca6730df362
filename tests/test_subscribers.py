"""Subscribers and roofs in their own files, their mounts, and the boundary."""

import json

import geopandas
import numpy as np
import pytest
import shapely
from pyproj import Geod, Transformer
from pytest import approx
from streets import TOWN, geojson, tiff
from support import CASES, EXAMPLES

import dtdd

QUICK = {"coupling": "none", "effort": 0.05}
HOUSE = shapely.box(100, -20, 140, 20)
SCREEN = shapely.box(80, -60, 90, 8)  # It hides all of the house from the pole, but for its northern edge.
POLE = "id,role,x_m,y_m,height_m\npole,donor,0,0,8\n"


@pytest.fixture
def street(file):
    return {"sites": file(POLE), "buildings": file(geojson((HOUSE, 6), (SCREEN, 30)), "buildings.geojson"), **QUICK}


def test_addresses_indoors_get_advice_that_works(cli):
    arguments = (CASES / "maps" / "addresses.csv", "--buildings", CASES / "maps" / "houses.geojson", "--cheapest")
    refused = cli("plan", *arguments)
    *_, error = refused.err.splitlines()
    assert (refused.status, "--mount roof" in error, "above_roof_m" in error, "money" in error) == (
        1,
        True,
        True,
        False,
    )
    mounted = cli("plan", *arguments, "--mount", "roof", "-o", "plan.json", "--schedule", "frame.json", "--json")
    assert (mounted.json["served"], cli("audit", "plan.json", "frame.json").status) == (1, 0)
    assert [node.height_m for node in dtdd.load("plan.json").nodes if node.role == "ue"] == [9] * 4


@pytest.mark.parametrize(
    "subscribers",
    ["id,x_m,y_m\nhome,130,-10\n", "id,x_m,y_m\nhome,146,-10\n", geojson((HOUSE, {"id": "home", "height": 40}))],
    ids=["indoors", "at the gate", "footprint"],
)
def test_a_subscriber_goes_to_the_part_of_its_roof_that_sees_the_pole(subscribers, street, file):
    home = dtdd.plan(**street, subscribers=file(subscribers, "homes"), mount="roof", mast_m=1.5).network["home"]
    assert (HOUSE.contains(shapely.Point(home.x_m, home.y_m)), home.height_m) == (True, 7.5)
    assert not shapely.LineString([(0, 0), (home.x_m, home.y_m)]).intersects(SCREEN)
    assert (home.parent, home.dl_budget.state) == ("pole", "los")


def test_on_the_ground_a_footprints_subscriber_stands_outside_and_a_point_stays(street, file):
    home = dtdd.plan(**street, subscribers=file(geojson((HOUSE, {"id": "home"})), "h.json"), mount="ground").network[
        "home"
    ]
    assert HOUSE.distance(shapely.Point(home.x_m, home.y_m)) == approx(1.2, abs=0.22)
    assert (home.height_m, home.dl_budget.state) == (1.5, "los")
    with pytest.warns(dtdd.DtddWarning, match='add mount="roof" to put each on its roof'):
        plan = dtdd.plan(**street, subscribers=file("id,x_m,y_m\nhome,130,-10\n", "h.csv"), mount="ground")
    assert (plan.network["home"].x_m, plan.unreachable) == (130, ("home",))


def test_a_point_with_its_own_height_or_far_from_any_building_is_not_moved(street, file):
    points = file("id,x_m,y_m,above_roof_m\nown,105,15,4\nfield,40,50,\n", "homes.csv")
    with pytest.warns(dtdd.DtddWarning, match="no roof at 'field'"):
        network = dtdd.plan(**street, subscribers=points, mount="roof").network
    assert [(network[name].x_m, network[name].height_m) for name in ("own", "field")] == [(105, 10), (40, None)]


def test_a_roof_that_only_a_surface_model_shows_is_followed_to_its_edge(file, tmp_path):
    levels = np.zeros((60, 160))
    levels[10:50, 110:140] = 20  # From x = 100 to 130.
    surface = tiff(tmp_path / "roofs.tif", levels, west=-10, north=30, cell=1)
    points = file("id,x_m,y_m\nhome,118,0\n", "homes.csv")
    home = dtdd.plan(file(POLE), surface=surface, subscribers=points, mount="roof", **QUICK).network["home"]
    assert (home.x_m < 106, home.height_m, home.dl_budget.state) == (True, 22, "los")


def test_an_offered_roof_is_built_at_its_price_where_no_pole_will_do(file):
    tower = shapely.box(70, 70, 90, 90)
    buildings = file(geojson((HOUSE, 6), (shapely.box(80, -60, 90, 40), 30), (tower, 12)), "buildings.geojson")
    options = {"buildings": buildings, "subscribers": file(geojson((HOUSE, {"id": "a"})), "h.json"), "reflections": 0}
    with pytest.raises(dtdd.InfeasibleError):
        dtdd.plan(file(POLE), **options, cheapest=True, **QUICK)
    roofs = file(geojson((tower, {"id": "a", "cost": 700, "height": 12})), "roofs.json")
    with pytest.warns(dtdd.DtddWarning, match="each gets a word in front, as in 'subscriber a'"):
        plan = dtdd.plan(file(POLE), **options, roofs=roofs, cheapest=True, donor_cost=4000, **QUICK)
    assert (plan.network["subscriber a"].parent, plan.network["a"].height_m) == ("a", 14)
    assert [site.status for site in plan.selection.sites] == ["candidate"] * 2  # The pole's file has no costs.


def test_a_station_and_a_subscriber_can_share_a_roof(street, file):
    house = file(geojson((HOUSE, {"cost": 1})), "house.json")
    plan = dtdd.plan(**street | {"coupling": "geometry"}, subscribers=house, roofs=house, equipment="small-cell")
    assert (set(plan.network), plan.unreachable) == ({"pole", "roof-1", "subscriber-1"}, ())
    assert dtdd.verify(plan.network, plan.schedule)


def test_every_form_of_the_same_subscribers_gives_the_same_plan(tmp_path, file):
    table = geopandas.pd.read_csv(EXAMPLES / "subscribers.csv")[:6]
    points = geopandas.GeoDataFrame(
        table[["name"]], geometry=geopandas.points_from_xy(table.longitude, table.latitude), crs=4326
    )
    points.to_crs(27700).to_file(tmp_path / "homes.gpkg")
    shuffled = file(table[::-1].to_csv(sep=";", decimal=",", index=False).encode("utf-16"))
    plans = [
        dtdd.plan(**TOWN, subscribers=subscribers, mount="roof", **QUICK)
        for subscribers in (table, points, tmp_path / "homes.gpkg", shuffled)
    ]
    assert all(plan.network.nodes == plans[0].network.nodes for plan in plans)


def test_files_in_different_systems_meet_on_one_plane(file):
    east, north = Transformer.from_crs(4326, 32756, always_xy=True).transform(151.2, -33.87)
    sites = file(f"id,role,x,y\npole,donor,{east},{north}\n")
    longitude, latitude, _ = Geod(ellps="WGS84").fwd(151.2, -33.87, 30, 200)
    homes = file(f"id,lat,lon\nhome,{latitude},{longitude}\n", "homes.csv")
    home = dtdd.plan(sites, crs="EPSG:32756", subscribers=homes, **QUICK).network["home"]
    assert (home.x_m, home.y_m) == approx((100, 173.2), abs=0.01)
    with pytest.raises(dtdd.InputError, match=r"homes\.csv: the plan's files are not on one map"):
        dtdd.plan(sites, subscribers=homes)


def test_named_columns_and_filters_go_to_the_file_that_has_them(file):
    homes = file("id,x_m,y_m,Package,state,type\npole,50,0,300,live,flat\nb,60,0,100,left,house\n", "homes.csv")
    plan = dtdd.plan(file(POLE), subscribers=homes, columns={"dl_min_mbps": "Package"}, where="state=live", **QUICK)
    assert [(node.id, node.dl_min_mbps) for node in plan.network.nodes] == [("pole", 0), ("subscriber pole", 300)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mount": "roof"}, "needs the roofs' heights; add buildings"),
        ({"subscribers": "id,address\na,1 High Street\n"}, "have no position; add coordinates"),
        ({"boundary": "wkt\nPOINT (0 0)\n"}, "it has no whole polygon"),
        ({"boundary": geojson((shapely.box(0.1, 52, 0.2, 52.1), 0))}, "the sites have no place on the globe"),
        ({"boundary": geojson((shapely.box(5e5, 0, 6e5, 9), 0))}, "no site has a position within 100 km"),
        ({"boundary": geojson((HOUSE, 0)), "subscribers": "x_m,y_m\n5,5\n"}, "none of its 1 UE is inside the boundary"),
        (
            {"boundary": geojson((shapely.box(0, 0, 9e4, 9e4), 0)), "cheapest": True},
            "over the boundary passes the limit",
        ),
    ],
)
def test_bad_input_is_refused_with_its_remedy(options, message, file):
    options = {
        name: file(value, name) if name in ("subscribers", "boundary") else value for name, value in options.items()
    }
    with pytest.raises(dtdd.InputError, match=message):
        dtdd.plan(file(POLE), **options)


RING = shapely.Polygon(shapely.box(205, -45, 305, 45).exterior, [shapely.box(235, -15, 275, 15).exterior])


@pytest.mark.parametrize("form", ["geojson", "wkt", "shape"])
def test_a_grid_covers_the_boundary_and_is_served_from_outside_it(form, file):
    boundary = {
        "geojson": file(geojson((RING, 0)), "b.json"),
        "wkt": file(f'wkt\n"{RING.wkt}"', "b.csv"),
        "shape": RING,
    }
    plan = dtdd.plan(
        file(POLE),
        boundary=boundary[form],
        grid_m=20,
        cheapest=True,
        dl_target_mbps=5,
        radio={"line_of_sight": "always"},
        **QUICK,
    )
    expected = {(x, y) for x in range(220, 301, 20) for y in range(-40, 41, 20)} - {(240, 0), (260, 0)}
    assert {(node.x_m, node.y_m) for node in plan.network.nodes if node.parent == "pole"} == expected


def test_listed_and_scattered_ues_keep_inside_a_boundary_drawn_as_a_line(file):
    ring = [(0.119, 52.204), (0.123, 52.204), (0.123, 52.207), (0.119, 52.207), (0.119, 52.204)]
    line = file(json.dumps({"type": "LineString", "coordinates": ring}), "line.json")
    area = shapely.Polygon(ring)
    table = geopandas.pd.read_csv(EXAMPLES / "subscribers.csv")
    inside = set(table.name[shapely.contains_xy(area, table.longitude, table.latitude)])
    plan = dtdd.plan(TOWN["sites"], subscribers=table, boundary=line, ues=20, **QUICK)
    ues = [node for node in plan.network.nodes if node.role == "ue"]
    assert 0 < len(inside) < len(table)
    assert {node.id for node in ues} == inside | {f"ue{i}" for i in range(1, 21)}
    assert all(shapely.contains_xy(area, node.longitude, node.latitude) for node in ues)
