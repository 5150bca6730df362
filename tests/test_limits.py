"""Large and far-flung input: limits are named rightly and checked first, and work stays in proportion."""

import json

import numpy as np
import pytest
import shapely
from support import CASES

import dtdd
from dtdd.geometry._footprints import Footprints, index_walls
from dtdd.report.html._street_map import street_map

pytestmark = pytest.mark.filterwarnings("ignore::dtdd.DtddWarning")
PLANNER = CASES / "planner"
CLASS_ROWS = "id,role,parent,dl_capacity_mbps,ul_capacity_mbps,class,ul_weight\nd,donor,,,,,\n" + "".join(
    f"u,ue,d,9,9,{name},{weight}\n" for name, weight in zip("abc", (1, 1, 0), strict=True)
)
CLASSES = [{"name": "a"}, {"name": "b"}, {"name": "c", "ul_demand_mbps": 0}]
UE = {"id": "u", "role": "ue", "parent": "d", "dl_capacity_mbps": 9, "ul_capacity_mbps": 9, "classes": CLASSES}


@pytest.mark.parametrize("text", [CLASS_ROWS, json.dumps({"nodes": [{"id": "d", "role": "donor"}, UE]})])
def test_flows_are_counted_before_any_node_is_made(file, monkeypatch, text):
    def set_limit(limit):
        monkeypatch.setattr("dtdd.io.readers._network.MAX_FLOWS", limit)
        monkeypatch.setattr("dtdd.model.network._forest.MAX_FLOWS", limit)

    set_limit(5)
    assert len(dtdd.load(file(text)).flows) == 5
    set_limit(4)
    monkeypatch.delattr("dtdd.io.readers._network.read_columns")
    with pytest.raises(dtdd.InputError, match="5 flows are past the limit of 4"):
        dtdd.load(file(text))


def wkt_ring(corners):
    angle = np.linspace(0, 2 * np.pi, corners - 1, endpoint=False)
    return f'wkt,height_m\n"{shapely.Polygon(np.c_[50 + 9 * np.cos(angle), 9 * np.sin(angle)])}",20\n'


def test_corners_in_wkt_are_counted_as_corners(file, monkeypatch):
    monkeypatch.setattr("dtdd.io.tabular._csv.MAX_VALUES", 1000)
    monkeypatch.setattr("dtdd.io.gis._layers.MAX_CORNERS", 5000)
    assert dtdd.links(PLANNER / "s.csv", buildings=file(wkt_ring(5000))).why("A", "B").obstacle
    with pytest.raises(dtdd.InputError, match="5,001 corners are past the limit of 5,000"):
        dtdd.links(PLANNER / "s.csv", buildings=file(wkt_ring(5001)))


def test_rows_are_counted_before_they_are_parsed(file, monkeypatch):
    monkeypatch.setattr("dtdd.io.tabular._csv.MAX_ROWS", 3)
    assert dtdd.links(PLANNER / "s.csv")
    with pytest.raises(dtdd.InputError, match="2,000,000 rows; split"):
        dtdd.links(file((PLANNER / "s.csv").read_text() + "v,ue,9,9,2\n"))


def test_a_plan_checks_its_frame_before_it_routes(monkeypatch):
    monkeypatch.setattr("dtdd.model.frame._frame.MAX_STATION_SLOTS", 19)
    with pytest.raises(dtdd.InputError, match="2 stations by 10 slots"):
        dtdd.plan(PLANNER / "s.csv", slots=10)


def test_the_index_of_many_long_walls_stays_small():
    angle = np.linspace(0, 2 * np.pi, 100_000, endpoint=False)
    radius_m = np.resize([10, 2000], len(angle))
    star = shapely.Polygon(np.c_[radius_m * np.cos(angle), radius_m * np.sin(angle)])
    assert len(index_walls(Footprints.of(np.array([star]), np.array([20.0]))).wall) < 1_500_000


def in_document(value, name):
    if isinstance(value, dict) and value.get("attributes", {}).get("name") == name:
        yield value
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from in_document(item, name)


@pytest.mark.parametrize("options", [{"cheapest": True, "grid_m": 60}, {"ues": 12}])
def test_a_mistyped_site_gets_no_grid_and_does_not_shrink_the_maps(options):
    plan = dtdd.plan(PLANNER / "far.csv", coupling="none", radio={"model": "free-space"}, **options)
    assert plan.selection is None or plan.selection.served == 1
    (frame,) = in_document(street_map(plan).data["document"], "frame")
    corners = dict(frame["attributes"]["data_source"]["attributes"]["data"]["entries"])
    assert np.ptp(corners["y"]) < 500
    assert np.ptp(dtdd.figures(plan)["map"].axes[0].get_ylim()) < 1000
