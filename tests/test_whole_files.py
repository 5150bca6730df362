"""Nothing in a file is dropped in silence: keys, layers, merged cells, cut names, grids and links' ends."""

import numpy as np
import openpyxl
import pyogrio.raw
import pytest
import shapely
from pyproj import Geod, Transformer
from pytest import approx

import dtdd

QUICK = {"coupling": "none", "radio": {"model": "free-space"}}
POINTS = shapely.points([(500_000 + 100 * i, 5_000_000) for i in range(3)])
ROLES = ["donor", "relay", "ue"]


def write_layer(path, shapes, fields, kind="Point", **options):
    columns = [np.array(values, object if isinstance(values[0], str) else None) for values in fields.values()]
    pyogrio.raw.write(
        path, shapely.to_wkb(shapes), columns, list(fields), crs="EPSG:32632", geometry_type=kind, **options
    )
    return path


def rates(plan):
    return [round(flow.rate_mbps) for flow in plan.schedule.flows]


def test_a_geopackage_keeps_its_primary_key(file, tmp_path):
    fields = {"id": [1, 2, 3], "role": ROLES, "owner_id": [3, 1, 2]}
    sites = write_layer(tmp_path / "a.gpkg", POINTS, fields, layer_options={"FID": "id"})
    links = file("from,to,capacity_mbps\n1,2,100\n2,1,100\n2,3,500\n3,2,500\n")
    assert rates(dtdd.plan(sites, links, **QUICK)) == [42, 42]
    unnamed = write_layer(tmp_path / "b.gpkg", POINTS, {"role": ROLES})
    assert rates(dtdd.plan(unnamed, links, columns={"id": "fid"}, **QUICK)) == [42, 42]


def test_a_geopackages_links_are_read_and_its_other_layers_named(tmp_path):
    path = write_layer(tmp_path / "a.gpkg", POINTS, {"id": list("DRU"), "role": ROLES}, layer="poles")
    lines = [shapely.LineString(POINTS[:2]), shapely.LineString(POINTS[1:])]
    write_layer(
        path, lines, {"from": ["D", "R"], "to": ["R", "U"], "capacity_mbps": [100.0, 50.0]}, "LineString", layer="links"
    )
    write_layer(path, lines, {"name": ["High", "Low"]}, "LineString", layer="roads")
    plan = dtdd.plan(path, **QUICK)
    assert rates(plan) == [17, 17]
    assert "read 'poles', and 'links' as links; left 'roads'" in plan.reading
    with pytest.warns(dtdd.DtddWarning, match=r"give .*a.gpkg#links as the links"):
        dtdd.plan(f"{path}#poles", **QUICK)
    assert rates(dtdd.plan(f"{path}#poles", f"{path}#links", **QUICK)) == [17, 17]
    write_layer(path, POINTS, {"id": list("abc")}, "Unknown", layer="old")
    with pytest.raises(dtdd.InputError, match="could each be meant"):
        dtdd.plan(path, **QUICK)


def test_merged_cells_fill_their_range(tmp_path):
    book = openpyxl.Workbook()
    rows = [
        ["Sites for 2030"],
        ["id", "role", "x_m", "y_m", "cost", "dl_min_mbps"],
        ["A", "donor", 0, 0, 9000],
        ["B", None, 0, 60],
    ]
    for row in rows + [[f"u{i}", "ue", 100, 20 * i, None, 2000] for i in range(4)]:
        book.active.append(row)
    for cells in ("A1:F1", "B3:B4", "E3:E4", "F5:F8"):
        book.active.merge_cells(cells)
    book.save(tmp_path / "s.xlsx")
    plan = dtdd.plan(tmp_path / "s.xlsx", cheapest=True, equipment="small-cell", **QUICK)
    assert plan.selection.cost == 18_000
    assert "each of 3 ranges" in plan.reading


def test_a_shapefiles_cut_names_and_code_page_get_warnings(tmp_path):
    fields = {
        "id": ["\u0414\u043e\u043c", "\u0423\u043b\u0438\u0446\u0430"],
        "role": ["donor", "ue"],
        "pole_heigh": [20.0, 5.0],
    }
    path = write_layer(tmp_path / "s.shp", POINTS[:2], fields, encoding="cp1251")
    (tmp_path / "s.cpg").unlink()
    with pytest.warns(dtdd.DtddWarning) as caught:
        nodes = dtdd.plan(path, **QUICK).network.nodes
    said = " ".join(str(warning.message) for warning in caught)
    assert [node.id for node in nodes] == fields["id"]
    assert "read as cp1251" in said
    assert 'columns={"height_m": "pole_heigh"}' in said
    assert dtdd.plan(path, columns={"height_m": "pole_heigh"}, **QUICK).network.nodes[0].height_m == 20


@pytest.mark.parametrize(("place", "crs"), [((-8.6, 41.1), 3035), ((17.9, 70.0), 32633)])
def test_an_azimuth_is_from_true_north_on_any_grid(place, crs):
    places = [place, Geod(ellps="WGS84").fwd(*place, 90, 200)[:2]]
    sites = [{"id": "D", "role": "donor", "azimuth_deg": 30, "panels": 1}, {"id": "U", "role": "ue"}]
    sites = [site | {"longitude": lon, "latitude": lat} for site, (lon, lat) in zip(sites, places, strict=True)]
    grid = Transformer.from_crs(4326, crs, always_xy=True)
    with_metres = [
        site | dict(zip(("x_m", "y_m"), grid.transform(*at), strict=True))
        for site, at in zip(sites, places, strict=True)
    ]
    plain, on_grid = (rates(dtdd.plan(rows, equipment="small-cell", **QUICK)) for rows in (sites, with_metres))
    assert on_grid == approx(plain, rel=0.005)


ENDS = "D,50.0,3.0,donor,R,50.0,3.001,relay,100\nR,50.0,3.001,relay,U,50.0,3.002,ue,50\n"


@pytest.mark.parametrize(
    "header",
    [
        "tx_site,tx_lat,tx_lon,tx_type,rx_site,rx_lat,rx_lon,rx_type",
        "Site A,Site A Latitude,Site A Longitude,Role A,Site B,Site B Latitude,Site B Longitude,Role B",
        "A End,A End Lat,A End Lon,A End Role,B End,B End Lat,B End Lon,B End Role",
        "name1,lat1,lon1,role1,name2,lat2,lon2,role2",
        "from,from_latitude,from_longitude,from_role,to,to_latitude,to_longitude,to_role",
    ],
)
def test_a_table_of_links_with_both_ends_positions_is_a_site_list(header, file):
    path = file(f"{header},capacity_mbps\n{ENDS}")
    for plan in (dtdd.plan(path, **QUICK), dtdd.plan(path, path, **QUICK)):
        assert [(node.id, node.parent, node.longitude) for node in plan.network.nodes] == [
            ("D", None, 3.0),
            ("R", "D", 3.001),
            ("U", "R", 3.002),
        ]
        assert rates(plan) == [17, 17]
    with pytest.raises(dtdd.InputError, match=r"'R' is 72 m from"):
        dtdd.plan(file(f"{header},capacity_mbps\n{ENDS.replace('R,50.0,3.001', 'R,50.0,3.002', 1)}"), **QUICK)


def test_links_without_names_find_their_sites_by_position(file):
    sites = file("id,role,lat,lon\nD,donor,50,3\nR,relay,50,3.001\nU,ue,50,3.002\n", "sites.csv")
    links = "lat1,lon1,lat2,lon2,capacity_mbps\n50,3,50.00001,3.001,100\n50,3.001,50,3.002,50\n"
    assert rates(dtdd.plan(sites, file(links), **QUICK)) == [17, 17]
    with pytest.raises(dtdd.InputError, match=r"row 3.*no site within 5 m"):
        dtdd.plan(sites, file(links.replace("3.002", "3.003")), **QUICK)


def test_the_height_of_one_end_alone_is_read(file):
    path = file("from,x1,y1,role1,to,x2,y2,role2,rx_height\nD,0,0,donor,U,100,0,ue,2.5\n")
    assert [node.height_m for node in dtdd.plan(path, **QUICK).network.nodes] == [None, 2.5]
    with pytest.raises(dtdd.InputError, match=r"row 3: 'Total' has no position"):
        dtdd.plan(file(path.read_text() + "Total,,,,,,,,\n"), **QUICK)


def test_an_unavailable_link_is_not_used(file):
    sites = file("id,role,lat,lon\nD,donor,50,3\nR,relay,50,3.001\nU,ue,50,3.002\n", "sites.csv")
    links = file("tx_site,rx_site,status\nD,R,PROPOSED\nR,U,EXISTING\nD,U,UNAVAILABLE\n")
    assert dtdd.plan(sites, links, **QUICK).network["U"].parent == "R"
