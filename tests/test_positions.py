"""Positions in every notation and system, and the GIS formats that carry them."""

import http.server
import io
import json
import sqlite3
import sys
import threading
import zipfile

import numpy as np
import osmium
import pyogrio.raw
import pytest
import shapely
from pyproj import Transformer
from pytest import approx

import dtdd
from dtdd.io.readers.planning._rules import ReadingRules
from dtdd.io.readers.planning._sites import open_sites, read_sites

AT = approx((-93.265, 44.978), abs=2e-5)


def nodes_in(path, **choices):
    rules = ReadingRules(**choices)
    return read_sites(open_sites(path, rules), rules).nodes


def first_site(path, **choices):
    node = nodes_in(path, **choices)[0]
    return node.longitude, node.latitude


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("lat\tlon", "44\u00b058'40.8\"N\t93\u00b015'54\"W"),
        ("lat\tlon", "N 44\u00ba 58,68\u2032\tW 93\u00ba 15,9\u2032"),
        ("lat\tlon", "44 58 40.8\t-93 15 54"),
        ("lat\tlon", "44-58-40.8 N\t93:15:54 West"),
        ("lat\tlon", "44d58m40.8s\t93d15m54sW"),
        ("Latitude (\u00b0N)\tLongitude (\u00b0W)", "44.978\t93.265"),
        ("lat\tlat_dir\tlon\tlon_dir", "44.978\tN\t93.265\tW"),
        ("LAT_DEG\tLAT_MIN\tLAT_SEC\tLON_DEG\tLON_MIN\tLON_SEC", "44\t58\t40.8\t-93\t15\t54"),
        ("X\tY", "93.265W\t44.978N"),
        ("GPS", "44\u00b058'40.8\"N 93\u00b015'54\"W"),
        ("GPS", "93.265W, 44.978N"),
        ("Coordinates", "44,978; -93,265"),
        ("Coordinates", "44.978 -93.265"),
        ("Coordinates", "-93.265,44.978"),
        ("Location 1\tlocation", "x\t1 Mill St (44.978, -93.265)"),
        ("geom", "SRID=4326;POINT(-93.265 44.978)"),
    ],
)
def test_notations(head, row, file):
    assert first_site(file(f"id\t{head}\na\t{row}\n")) == AT


def test_a_pairs_order_is_said_and_can_be_changed(cli, file):
    sites = file('id,role,Location\nd,donor,"11.25, 43.77"\n')
    assert "has latitude first, as maps write a pair; if not, add --column lon_lat=Location" in cli("plan", sites).err
    assert dtdd.plan(sites).network["d"].latitude == 11.25
    assert dtdd.plan(sites, columns={"lon_lat": "Location"}).network["d"].latitude == 43.77
    assert first_site(file(json.dumps([{"id": "a", "location": {"lat": "44.978", "lng": -93.265}}]))) == AT


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lat,lon\n93.265W,44.978N", "look swapped"),
        ("lat,lon\n44 75 10,-93", "row 2: lat is '44 75 10'"),
        ("x,y\n-93.27,44.98\n-71.06,42.36", "look like degrees"),
        ("x,y\n35.68,139.69\n34.69,135.5", "look like degrees"),
        ("x,y\n-93.265,44.978", "look like degrees"),
        ("x,y\n266.735,44.978\n266.737,44.978", "look like degrees"),
        ("x,y\n-93.265,44.978\n-93.263,44.978\n-9999,-9999", "look like degrees"),
        ("x,y\n-93.265,44.978\n479000,4980000", "look like degrees"),
    ],
)
def test_doubtful_positions_are_refused(text, message, file):
    with pytest.raises(dtdd.InputError, match=message):
        first_site(file(text))


def test_a_sketch_in_round_metres_stays_metres_with_its_origin(file):
    nodes = nodes_in(file("x,y\n0,0\n80,0\n40,62.5\n"))
    assert [(node.x_m, node.y_m) for node in nodes] == [(0, 0), (80, 0), (40, 62.5)]


@pytest.mark.parametrize(("head", "crs"), [("lon,lat", None), ("x,y", "EPSG:26915"), ("x,y", None)])
def test_unsurveyed_sites_are_named_and_left_out(head, crs, file):
    rows = "-93.265,44.978\n-93.263,44.978" if head == "lon,lat" else "479000,4980000\n479100,4980000"
    with pytest.warns(dtdd.DtddWarning, match="row 2: 0,0 is taken to mean unsurveyed"):
        assert len(nodes_in(file(f"{head}\n0,0\n{rows}\n"), crs=crs)) == 2


@pytest.mark.parametrize(
    ("crs", "at", "head", "is_north_first"),
    [
        ("EPSG:2180", (21.01, 52.23), "X,Y", True),
        ("EPSG:2180", (21.01, 52.23), "easting,northing", False),
        ("EPSG:2180", (21.01, 52.23), "POINT_X,POINT_Y", False),
        ("EPSG:31467", (8.68, 50.11), "X,Y", True),
        ("EPSG:31467", (8.68, 50.11), "X,Y", False),
        ("EPSG:2193", (174.78, -41.29), "X,Y", False),
        ("EPSG:2272", (-75.16, 39.95), "X (ft),Y (ft)", False),
    ],
)
def test_axis_order(crs, at, head, is_north_first, file):
    east, north = Transformer.from_crs(4326, crs, always_xy=True).transform(*at)
    row = f"{north},{east}" if is_north_first else f"{east},{north}"
    assert first_site(file(f"{head}\n{row}\n"), crs=crs) == approx(at, abs=1e-6)


def test_an_order_that_could_be_either_comes_with_the_way_to_change_it(file):
    sites = file("role,X,Y\ndonor,637000,486000\n")
    with pytest.warns(dtdd.DtddWarning, match="""'X' is taken as north.*columns={"easting": "X", "northing": "Y"}"""):
        dtdd.plan(sites, crs="EPSG:2180")
    donor = dtdd.plan(sites, crs="EPSG:2180", columns={"easting": "X", "northing": "Y"}).network.nodes[0]
    assert (donor.longitude, donor.latitude) == approx((21.0, 52.2), abs=0.05)


@pytest.mark.parametrize(
    ("folder", "role"),
    [
        ("POP Sites", "donor"),
        ("Fiber POPs", "donor"),
        ("Candidate POPs", "donor"),
        ("Demand points", "ue"),
        ("Non-fibre", "relay"),
        ("Planned fiber", "relay"),
        ("Near a POP", "relay"),
        ("User Guide photos", "relay"),
    ],
)
def test_a_folder_gives_a_role_only_if_it_says_nothing_else(folder, role, file):
    mark = "<Placemark><name>a</name><Point><coordinates>1,2</coordinates></Point></Placemark>"
    text = f"<kml><Folder><name>{folder}</name>{mark}</Folder></kml>"
    assert nodes_in(file(text))[0].role == role


def test_an_altitude_above_the_sea_is_no_height(file):
    point = "<Point><altitudeMode>absolute</altitudeMode><coordinates>1,2,260</coordinates></Point>"
    path = file(f"<kml><Placemark>{point}</Placemark></kml>")
    assert nodes_in(path)[0].height_m is None
    with pytest.warns(dtdd.DtddWarning, match="gives altitudes above sea level, and is ignored"):
        dtdd.links(path)


def write_layer(path, **options):
    at = Transformer.from_crs(4326, 26915, always_xy=True).transform([-93.265, -93.263], [44.978, 44.978])
    columns = [np.array(["Caf\u00e9", "b"], object), np.array(["POP", "DN"], object), np.array([50, np.nan])]
    shapes, names = shapely.to_wkb(shapely.points(*at)), ["name", "type", "height_ft"]
    pyogrio.raw.write(path, shapes, columns, names, geometry_type="Point", crs="EPSG:26915", **options)
    return path


def zipped(paths):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for path in paths:
            archive.write(path, f"export/{path.name.upper()}")
    return buffer.getvalue()


def test_shapefiles_and_geopackages(tmp_path, file):
    shapes = write_layer(tmp_path / "poles.shp")
    archive = file(zipped(path for path in tmp_path.glob("poles.*") if path.suffix != ".cpg"), "a.zip")
    for path in (shapes, archive, write_layer(tmp_path / "a.gpkg")):
        sites = [(node.id, node.role, node.height_m) for node in nodes_in(path)]
        assert sites == [("Caf\u00e9", "donor", 15.24), ("b", "relay", None)]
        assert first_site(path) == AT
    write_layer(tmp_path / "a.gpkg", layer="more", append=True)
    with pytest.raises(dtdd.InputError, match=r"could each be meant; name one, as in .*a\.gpkg#"):
        first_site(tmp_path / "a.gpkg")
    assert first_site(f"{tmp_path}/a.gpkg#more") == AT


OSM = """<?xml version="1.0"?><osm version="0.6">
<node id="1" version="1" lat="44.978" lon="-93.265"><tag k="power" v="pole"/><tag k="height" v="40'"/></node>
<node id="2" version="1" lat="44.979" lon="-93.265"/><node id="3" version="1" lat="44.979" lon="-93.264"/>
<way id="4" version="1"><nd ref="2"/><nd ref="3"/><tag k="highway" v="path"/></way></osm>"""


def test_openstreetmap_gives_its_tagged_nodes(file, tmp_path):
    with osmium.SimpleWriter(tmp_path / "a.osm.pbf") as writer:
        for item in osmium.FileProcessor(file(OSM, "a.osm")):
            writer.add(item)
    node = {"type": "node", "id": 1, "lat": 44.978, "lon": -93.265, "tags": {"power": "pole", "height": "40 ft"}}
    for path in (tmp_path / "a.osm", tmp_path / "a.osm.pbf", file(json.dumps({"version": 0.6, "elements": [node]}))):
        assert [(n.id, n.height_m) for n in nodes_in(path)] == [("1", approx(12.192))]
        assert first_site(path) == AT


def test_a_missing_extra_gets_its_install_line(tmp_path, monkeypatch):
    path = write_layer(tmp_path / "a.gpkg")
    monkeypatch.delenv("DTDD_INSTALLER", raising=False)
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(dtdd.InputError, match=r'pip install "\.\[gis\]"'):
        first_site(path)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ('{"type": "Topology", "objects": {}}', "TopoJSON"),
        ('{"geometryType": "esriGeometryPoint", "features": []}', "Esri JSON"),
        ('{"type": "Feature"}\n{"type": "Feature"}\n', "one feature to a line"),
        ("<gpx></gpx>", "GPX"),
        (b"fgb\x03fgb\x00", "FlatGeobuf"),
    ],
)
def test_a_format_that_is_not_read_is_named(content, name, file):
    with pytest.raises(dtdd.InputError, match=f"{name}, which dtdd does not read.*ogr2ogr"):
        first_site(file(content))


@pytest.fixture
def server():
    """The address of a server of our own, and the requests that it got."""
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def parse_request(self):
            asked.append(self.raw_requestline)
            return False

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as own:
        threading.Thread(target=own.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{own.server_port}/a.geojson", asked
        own.shutdown()


def test_nothing_that_a_file_links_to_is_fetched(server, file, tmp_path):
    address, asked = server
    layer = f'<OGRVRTLayer name="a"><SrcDataSource>/vsicurl/{address}</SrcDataSource></OGRVRTLayer>'
    virtual = f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>"
    parts = [file(virtual, f"b.{end}") for end in ("shp", "shx", "dbf")]
    with sqlite3.connect(package := write_layer(tmp_path / "a.gpkg")) as database:
        database.execute("PRAGMA writable_schema = ON")
        table = f"CREATE VIRTUAL TABLE far USING VirtualOGR('{address}')"
        database.execute("INSERT INTO sqlite_master VALUES ('table', 'far', 'far', 0, ?)", [table])
    database.close()
    linked = {"type": "FeatureCollection", "features": [], "crs": {"type": "link", "properties": {"href": address}}}
    network_link = f"<kml><NetworkLink><Link><href>{address}</href></Link></NetworkLink></kml>"
    files = (file(zipped(parts), "b.zip"), file(json.dumps(linked), "c.json"), file(network_link, "d.kml"))
    for path in (parts[0], package, *files):
        with pytest.raises(dtdd.InputError):
            first_site(path)
    assert asked == []
