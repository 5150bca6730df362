"""Footprints as cities and OpenStreetMap publish them."""

import json

import numpy as np
import osmium
import pyogrio.raw
import pytest
import shapely
from pyproj import Transformer
from pytest import approx
from streets import PAIR, WALL, geojson, sight_of

import dtdd

ON_GLOBE = "id,lon,lat,height_m\na,-71.0900,42.3600,8\nb,-71.0880,42.3600,8\n"
BLOCK = shapely.box(-71.0892, 42.3598, -71.0888, 42.3602)


def height_m(sites, buildings, **options):
    return dtdd.links(sites, buildings=buildings, **options).why("a", "b").obstacle_height_m


@pytest.mark.parametrize(
    ("properties", "metres"),
    [
        ({"height": "40 ft"}, 12.19), ({"Height (ft)": 40}, 12.19), ({"BLDG_HEIGHT": "12,5"}, 12.5),
        ({"height": None, "building:levels": "4"}, 12), ({"height": 20, "building:levels": 2}, 20),
        ({"NUM_FLOORS": 5}, 15), ({"measuredHeight": 11}, 11), ({"height": "12;15", "levels": 3}, 9),
    ],
)  # fmt: skip
def test_heights(properties, metres, file):
    assert height_m(file(PAIR), file(geojson((WALL, properties)), "b.json")) == metres


@pytest.mark.parametrize("value", [None, 0, -1, "tall", 99999])
def test_missing_heights_are_counted_and_defaulted(value, file):
    buildings = file(geojson((WALL, value), (shapely.box(0, 50, 9, 59), 5)), "b.json")
    with pytest.warns(dtdd.DtddWarning, match=r"feature 1: this building has no height.*\(1 of 2\).*15 m"):
        assert height_m(file(PAIR), buildings) == 15
    assert height_m(file(PAIR), buildings, missing_height_m=9) == 9


def test_a_height_under_a_strange_name_gets_advice_that_works(file):
    buildings = file(geojson((WALL, {"ROOF_TOP": 40})), "b.json")
    with pytest.raises(dtdd.InputError, match=r'columns={"building_height_m": "ROOF_TOP"}'):
        height_m(file(PAIR), buildings)
    assert height_m(file(PAIR), buildings, columns={"building_height_ft": "ROOF_TOP"}) == 12.19


def test_courtyards_parts_roofs_and_poles_indoors(file):
    ring = shapely.box(-30, -30, 30, 30) - shapely.box(-20, -20, 20, 20)
    buildings = file(geojson((shapely.MultiPolygon([ring, shapely.box(60, -5, 70, 5)]), 12)), "b.json")
    rows = "yard,-9,0,8,\nyard2,9,0,8,\nindoors,25,0,8,\nmast,25,9,,3\nstreet,45,0,8,\nfar,90,0,8,\n"
    with pytest.warns(dtdd.DtddWarning, match="'indoors' stand inside a footprint"):
        table = dtdd.links(file("id,x_m,y_m,height_m,above_roof_m\n" + rows), buildings=buildings)
    clear = {"-".join(sorted(pair)) for pair, is_clear in sight_of(table).items() if is_clear}
    assert clear == {"yard-yard2", "mast-yard", "mast-yard2", "mast-street"}
    assert "stands inside" in table.why("indoors", "yard").causes[0]


@pytest.mark.parametrize("name", ["b.shp", "b.gpkg"])
def test_a_map_in_feet_has_its_heights_in_feet(name, file, tmp_path):
    to_feet = Transformer.from_crs(4326, 2249, always_xy=True)
    shape = shapely.transform(BLOCK, lambda at: np.column_stack(to_feet.transform(*at.T)))
    layer = {"geometry_type": "Polygon", "crs": "EPSG:2249"}
    pyogrio.raw.write(tmp_path / name, shapely.to_wkb([shape]), [np.array([40.0])], ["HEIGHT"], **layer)
    with pytest.warns(dtdd.DtddWarning, match="taken to be in feet"):
        assert height_m(file(ON_GLOBE), tmp_path / name) == 12.19
    assert height_m(file(ON_GLOBE), tmp_path / name, columns={"building_height_m": "HEIGHT"}) == 40
    with pytest.raises(dtdd.InputError, match="the sites have no place on the globe"):
        height_m(file(PAIR), tmp_path / name)
    unnamed = file(geojson((shape, 12)), "unnamed.json")
    with pytest.raises(dtdd.InputError, match='scene_crs="EPSG:N"'):
        height_m(file(ON_GLOBE), unnamed)
    assert height_m(file(ON_GLOBE), unnamed, scene_crs="EPSG:2249") == 12


def test_openstreetmap_in_each_form(file, tmp_path):
    """A relation whose outline is two ways, with the first site in its courtyard; and a park, which blocks nothing."""
    outer, inner = (shapely.Point(-71.09, 42.36).buffer(r, 1).exterior.coords[:4] for r in (4e-4, 2e-4))
    nodes = "".join(f'<node id="{i}" version="1" lon="{x}" lat="{y}"/>' for i, (x, y) in enumerate(outer + inner, 1))
    ways = {11: (1, 2, 3), 12: (3, 4, 1), 13: (5, 6, 7, 8, 5), 14: (5, 6, 7, 8, 5)}
    park = '<tag k="leisure" v="park"/>'
    lines = "".join(
        f'<way id="{i}" version="1">' + "".join(f'<nd ref="{n}"/>' for n in own) + park * (i == 14) + "</way>"
        for i, own in ways.items()
    )
    members = "".join(f'<member type="way" ref="{i}" role="{"inner" if i == 13 else "outer"}"/>' for i in (11, 12, 13))
    tags = {"type": "multipolygon", "building": "school", "building:levels": "4"}
    relation = members + "".join(f'<tag k="{k}" v="{v}"/>' for k, v in tags.items())
    xml = file(f'<osm version="0.6">{nodes}{lines}<relation id="21" version="1">{relation}</relation></osm>', "b.osm")
    with osmium.SimpleWriter(tmp_path / "b.osm.pbf") as writer:
        for item in osmium.FileProcessor(xml):
            writer.add(item)
    corners = [{"lon": x, "lat": y} for x, y in outer + inner]
    parts = [{"type": "way", "ref": i, "geometry": [corners[n - 1] for n in ways[i]]} for i in (11, 12, 13)]
    overpass = file(
        json.dumps({"elements": [{"type": "relation", "id": 21, "members": parts, "tags": tags}]}), "o.json"
    )
    for path in (xml, tmp_path / "b.osm.pbf", overpass):
        line = dtdd.links(file(ON_GLOBE), buildings=path).why("a", "b")
        assert (line.obstacle, line.obstacle_height_m, len(line.causes)) == ("building relation/21", 12, 1)
        assert line.obstacle_at_m == approx(16.5, abs=1)


def test_sites_outside_the_data_are_named(file):
    buildings = file(geojson((BLOCK, 12)), "b.json")
    with pytest.warns(dtdd.DtddWarning, match=r"does not cover 2 of the sites \('a', 'b'\)"):
        dtdd.links(file(ON_GLOBE), buildings=buildings)
    with pytest.raises(dtdd.InputError, match="all the sites lie outside"):
        dtdd.links(file(ON_GLOBE.replace("42.36", "43.36")), buildings=buildings)


def test_open_rings_and_bow_ties_still_block_and_lines_are_counted(file):
    rings = ([[40, -9], [60, -9], [60, 9], [40, 9]], [[40, -9], [60, 12], [60, -9], [40, 12], [40, -9]])
    for ring in rings:
        features = [{"geometry": {"type": "Polygon", "coordinates": [ring]}}, {"geometry": None}]
        with pytest.warns(dtdd.DtddWarning, match="feature 2: this is not a whole polygon"):
            assert height_m(file(PAIR), file(json.dumps({"features": features}), "b.json")) == 15
