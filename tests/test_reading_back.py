"""Each table and map that dtdd writes can be read back, and each row uses the coordinates that it has."""

import csv
import math
from pathlib import Path

import pytest
from pytest import approx
from support import CASES

import dtdd

pytestmark = pytest.mark.filterwarnings("ignore::dtdd.DtddWarning")
PLANNER = CASES / "planner"
QUICK = {"coupling": "none", "radio": {"model": "free-space", "range_m": 500}}
SITES = """id,role,latitude,longitude,height_m,cost,status,power_dbm,dl_demand_mbps
A,donor,52.2,0.1,9,10000,,27,
B,donor,52.2,0.15,8,12000,,25,
C,donor,52.21,0.1,8,7000,unavailable,,
R,relay,52.2,0.105,7,900,,,
u,ue,52.2,0.11,2,,,,70
lost,ue,52.22,0.1,2,,,,
"""


def test_an_unbuilt_site_keeps_its_price_and_a_built_one_exists(tmp_path):
    path = tmp_path / "year1.csv"
    dtdd.plan(PLANNER / "poles.csv", cheapest=True, **QUICK).write_sites(path)
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert {row["id"]: row["cost"] for row in rows} == {"A": "10000.0", "B": "10000.0", "u1": ""}
    rows.append({"id": "u2", "role": "ue", "latitude": 52.2, "longitude": 0.1505, "dl_min_mbps": 50})
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    selection = dtdd.plan(path, cheapest=True, **QUICK).selection
    assert (selection.cost, selection.unserved) == (10_000, {})
    assert [(site.id, site.status) for site in selection.sites] == [("A", "existing"), ("B", "candidate")]


@pytest.mark.parametrize(("writer", "name"), [("sites", "p.csv"), ("kml", "p.kml"), ("geojson", "p.geojson")])
def test_a_plans_sites_read_back_as_they_were(cli, file, tmp_path, writer, name):
    first = dtdd.plan(file(SITES), cheapest=True, equipment="small-cell", **QUICK)
    getattr(first, f"write_{writer}")(tmp_path / name)
    second = dtdd.plan(tmp_path / name, cheapest=True, **QUICK)
    assert (first.selection.cost, second.selection.cost) == (10_900, 0)
    for field in ("role", "parent", "height_m", "power_dbm", "dl_demand_mbps", "dl_min_mbps", "equipment"):
        before, after = ({node.id: getattr(node, field) for node in plan.network.nodes} for plan in (first, second))
        assert after == before, field
    if writer != "geojson":  # That map has only what is built.
        unbuilt = {site.id: (site.status, site.donor_cost) for site in second.selection.sites if not site.role}
        assert unbuilt == {"B": ("candidate", 12_000), "C": ("unavailable", None)}
    assert "warning" not in cli("links", name).err


@pytest.mark.parametrize(("writer", "name"), [("links", "l.csv"), ("kml", "l.kml"), ("geojson", "l.geojson")])
def test_a_plans_links_read_back_with_both_capacities(file, tmp_path, writer, name):
    first = dtdd.plan(file(SITES), **QUICK)
    getattr(first, f"write_{writer}")(tmp_path / name)
    second = dtdd.plan(file(SITES), tmp_path / name, **QUICK)
    for node in first.network.nodes:
        again = second.network[node.id]
        assert again.parent == node.parent
        assert (again.dl_capacity_mbps, again.ul_capacity_mbps) == approx(
            (node.dl_capacity_mbps, node.ul_capacity_mbps)
        )


@pytest.mark.parametrize(("writer", "name"), [("sites", "own.csv"), ("geojson", "own.geojson")])
def test_sites_with_no_place_on_the_globe_read_back_in_metres(tmp_path, writer, name):
    getattr(dtdd.plan(PLANNER / "s.csv", **QUICK), f"write_{writer}")(tmp_path / name)
    nodes = dtdd.plan(tmp_path / name, **QUICK).network.nodes
    assert [(node.x_m, node.y_m, node.latitude) for node in nodes] == [(0, 0, None), (100, 0, None), (140, 0, None)]


def test_rows_with_only_degrees_or_only_metres_join_those_with_both(file):
    """The file's metres are turned a quarter of the way round, and are turned back about the middle of A and B."""
    rows = "A,donor,52,0,1000,500\nB,relay,52.001,0,888.73,500\nnorth,ue,52.002,0,,\nsouth,ue,,,1111.27,500\n"
    network = dtdd.plan(file("id,role,latitude,longitude,x_m,y_m\n" + rows), **QUICK).network
    assert (network["north"].x_m, network["north"].y_m) == approx((944.365, 500 + 1.5 * 111.27), abs=0.05)
    assert (network["south"].latitude, network["south"].longitude) == approx((51.999, 0), abs=1e-6)


@pytest.mark.parametrize(
    ("text", "crs"),
    [
        ('id,role,latitude,longitude,location\nA,donor,52,3,\nu,ue,,,"52.001, 3.0"\n', None),
        ("id,role,latitude,longitude,wkt\nA,donor,52,3,\nu,ue,,,POINT (3 52.001)\n", None),
        ("id,role,latitude,longitude,x,y\nA,donor,,,500000,5761038.2\nu,ue,52.001,3,,\n", "EPSG:32631"),
    ],
)
def test_rows_may_use_different_columns(file, text, crs):
    donor, ue = dtdd.plan(file(text), crs=crs, **QUICK).network.nodes
    assert math.dist((donor.x_m, donor.y_m), (ue.x_m, ue.y_m)) == approx(111.27, abs=0.1)


def test_degrees_and_metres_that_nothing_relates_are_refused(file):
    with pytest.raises(dtdd.InputError, match=r"row 2: this site has only 'x_m' and 'y_m'.*give one site both"):
        dtdd.plan(file("id,role,latitude,longitude,x_m,y_m\nA,donor,,,0,0\nu,ue,52,3,,\n"))


def test_a_location_of_zeros_with_hemispheres_is_unsurveyed_or_a_place(cli, file):
    assert cli("links", file('id,location\nA,"0N, 0E"\n')).status == 0
    assert "unsurveyed" in cli("links", file('id,location\nA,"0N, 0E"\nB,"52N, 3E"\nC,"52.001N, 3E"\n')).err


def test_a_build_from_sites_without_costs_is_written(cli, file):
    sites = file("id,role,x_m,y_m\nd,donor,0,0\nspare,relay,0,60\nu,ue,50,0\n")
    answer = cli("plan", sites, "--cheapest", "--model", "free-space", "--sites-csv", "out.csv")
    assert answer.status == 0
    assert "spare" in Path("out.csv").read_text()
