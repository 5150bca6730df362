"""Feed each reader damaged copies of a sound file. Each must give a result or a DtddError, and nothing else.

Run: ./run python benchmarks/fuzz.py
"""

import argparse
import io
import json
import random
import re
import sys
import tempfile
import traceback
import warnings
import zipfile
from functools import cache, partial
from pathlib import Path

import geopandas as gpd
import networkx as nx
import numpy as np
import openpyxl
import osmium
import pandas as pd
import pyogrio.raw
import rasterio
import shapely

import dtdd
from dtdd.io.readers._rate_table import read_rate_table
from dtdd.studies._identity import fingerprinter
from dtdd.studies._reading import read_scenario

EXAMPLES = Path(__file__).parents[1] / "examples"
NAMES = (  # Listed apart from `readers`, which has to solve a network first.
    "network.csv network.json schedule.json sites.csv sites.geojson sites.kml sites.kmz sites.graphml sites.osm "
    "sites.osm.pbf sites.gpkg shapefile.zip overpass.json angles.csv pairs.csv axes.csv beams.csv rates.csv links.csv "
    "coupling.csv arrivals.csv capacities.csv scenario.toml buildings.geojson buildings.osm buildings.json "
    "buildings.csv terrain.tif equipment.csv scene.json costs.csv surface.asc terrain.vrt N43E011.hgt buildings.kml "
    "parts.geojson buildings.parquet sites.parquet topology.json ends.csv merged.xlsx "
    "on-air.json on-air-schedule.json table graph site-table site-graph site-points "
    "project.toml subscribers.csv homes.geojson boundary.geojson earlier.json"
)
TOKENS = [
    *b"nan inf -1 0 1e400 1e-320 99999999999999999999999 1,5 1.234 true null".split(),
    *b'[] {} [[1]] {"a":1} "" "x" " , ; = < & #'.split(),
    *(b"\n", b"\t", b"\x00", b"\xff", b"\xc3\xa9", b"donor", b"ue", b"9" * 400, b"\\ud800", b"1979-05-27", b"0.5"),
    *(b"40 ft", b"-3 W", b"0 mW", b"1e300 Gb/s", b"91N", b"61'", b"\xc2\xb0", b"(1, 2)", b"POINT EMPTY", b"EPSG:2180"),
]
COSTS = (
    "id,role,x_m,y_m,cost,donor_cost,status,dl_min_mbps\n"
    'd,donor,0,0,"$9,000",,,\nr,relay,60,0,2500,12000,required,\ns,relay,0,60,0,,,\nu,ue,80,0,,,,40\n'
)
KML = """<kml><Document><Folder><name>POPs</name><Placemark><name>d</name>
<Point><coordinates>11.25,43.77,8</coordinates>
</Point></Placemark></Folder><Placemark><name>u</name><ExtendedData><Data name="role"><value>CN</value></Data>
</ExtendedData><Point><coordinates>11.251,43.77</coordinates></Point></Placemark></Document></kml>"""
GRAPHML = """<graphml><key id="t" for="node" attr.name="type"><default>ue</default></key>
<key id="x" for="node" attr.name="x_m"/><key id="y" for="node" attr.name="y_m"/>
<key id="l" for="edge" attr.name="path_loss_db"/><graph edgedefault="undirected">
<node id="d"><data key="t">donor</data><data key="x">0</data><data key="y">0</data></node>
<node id="u"><data key="x">70</data><data key="y">0</data></node>
<edge source="d" target="u"><data key="l">105</data></edge></graph></graphml>"""
OSM = """<osm version="0.6"><node id="1" lat="43.77" lon="11.25"><tag k="role" v="POP"/><tag k="height" v="26 ft"/>
</node><node id="2" lat="43.77" lon="11.251"><tag k="role" v="CN"/></node><way id="3"><nd ref="1"/></way></osm>"""
OVERPASS = """{"elements": [{"type": "node", "id": 1, "lat": 43.77, "lon": 11.25, "tags": {"role": "POP"}},
{"type": "way", "id": 2, "center": {"lat": 43.77, "lon": 11.251}, "nodes": [1], "tags": {"role": "CN"}}]}"""
ANGLES = """Name;Type;Lat;Long;Height [feet];Tx power;Freq (MHz);DL demand
d;POP;43\u00b046'12"N;11 15 0.5 E;30;2 W;28000;\nu;CN;43,7703N;E11.251;5' 6";20 dBm;28000;0.1 Gb/s\n"""
PAIRS = 'id,role,location\nd,donor,"(43.77, 11.25)"\nu,ue,"43.771N 11.25E"\nv,ue,"0,0"\n'
ASCII_GRID = (
    "ncols 4\nnrows 2\nxllcorner 11.249\nyllcorner 43.769\ncellsize 0.001\nNODATA_value -9\n5 5 -9 5\n5 9 5 5\n"
)
VRT = """<VRTDataset rasterXSize="5" rasterYSize="4"><SRS>EPSG:4326</SRS>
<GeoTransform>11.248,0.001,0,43.772,0,-0.001</GeoTransform><VRTRasterBand dataType="Int16" band="1"><SimpleSource>
<SourceFilename relativeToVRT="1">tile.tif</SourceFilename><SourceBand>1</SourceBand></SimpleSource></VRTRasterBand>
</VRTDataset>"""
KML_OUTLINE = """<kml><Placemark><name>b</name><Polygon><altitudeMode>relativeToGround</altitudeMode><outerBoundaryIs>
<LinearRing><coordinates>{}</coordinates></LinearRing></outerBoundaryIs></Polygon></Placemark></kml>"""
TOPOLOGY = """{"sites": [{"name": "d", "location": {"latitude": 43.77, "longitude": 11.25, "altitude": 60}},
{"name": "u", "location": {"latitude": 43.77, "longitude": 11.251}}],
"nodes": [{"name": "a", "node_type": 2, "pop_node": true, "site_name": "d"}, {"name": "z", "node_type": 1,
"site_name": "u"}], "links": [{"a_node_name": "a", "z_node_name": "z", "link_type": 1}]}"""
ENDS = """tx_site,tx_role,tx_lat,tx_lon,tx_height,rx_site,rx_role,rx_lat,rx_lon,rx_height,path_loss_db
d,donor,43.77,11.25,9,r,relay,43.77,11.251,6,105\nr,relay,43.77,11.251,7,,ue,43.77,11.252,2,106\n"""
PROJECT = """version = 1\nsites = "s.csv"\ndonors = ["d"]\ncheapest = true\nmax_hops = 3\ndl_target_mbps = "5 Mb/s"
where = ["id!=v"]\nequipment = "small-cell"\ncoupling = "none"\nslots = 5\nradio.range_m = 900\ncolumns.id = "id"\n"""
SCENARIO = """name = "a"\nseed = 1\ndrops = 2\nmethods = ["optimal", "DDDSU"]\nbaselines = ["DDDSU"]\n[drop]\nues = 3
[radio]\nue_array = "2x2"\nrate_table = [[0, 10], [5, 50]]\n[frame]\nnr = "120khz-400mhz"\ncontrol_slots = [0]
fairness = 2\n[sweep]\nrelays = [1, 2]\n[[points]]\nname = "p"\nslots = 20\nmethods = ["DDDSU"]\n"""


def _geojson(network):
    points = [
        {"type": "Feature", "properties": {"id": n.id, "role": n.role, "height_m": 5},
         "geometry": {"type": "Point", "coordinates": [11 + n.x_m / 1e5, 43 + n.y_m / 1e5]}}
        for n in network.nodes
    ]  # fmt: skip
    return json.dumps({"type": "FeatureCollection", "crs": {"properties": {"name": "EPSG:4326"}}, "features": points})


def _zipped(text):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("doc.kml"), text)
    return buffer.getvalue()


def _gis_file(name):
    """Two sites, as GDAL writes them."""
    points, roles = shapely.points([(11.25, 43.77), (11.251, 43.77)]), np.array(["donor", "ue"], object)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / name
        pyogrio.raw.write(path, shapely.to_wkb(points), [roles], ["role"], geometry_type="Point", crs="EPSG:4326")
        if name.endswith(".gpkg"):
            return path.read_bytes()
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
            for part in sorted(Path(folder).iterdir()):
                archive.writestr(zipfile.ZipInfo(part.name), part.read_bytes())
    return buffer.getvalue()


def _pbf():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sites.osm.pbf"
        with osmium.SimpleWriter(osmium.io.File(str(path), "pbf,pbf_compression=none")) as writer:
            for number, role in enumerate(("POP", "CN"), 1):
                at = (11.25 + number / 1000, 43.77)
                writer.add_node(osmium.osm.mutable.Node(id=number, location=at, tags={"role": role}))
        return path.read_bytes()


def _tiff():
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(1e-3, 0, 11.248, 0, -1e-3, 43.772), "nodata": -9}
    with rasterio.MemoryFile() as memory:
        with memory.open(driver="GTiff", width=5, height=4, count=1, dtype="int16", **place) as raster:
            raster.write(np.arange(20, dtype="int16").reshape(4, 5), 1)
        return memory.read()


def _parquet(columns, shapes):
    gpd.GeoDataFrame(columns, geometry=shapes, crs=4326).to_parquet(buffer := io.BytesIO(), compression=None)
    return buffer.getvalue()


def _merged_workbook():
    book = openpyxl.Workbook()
    for row in (("id", "role", "x_m", "y_m"), ("d", "donor", 0, 0), ("u", "ue", 50, 0), ("v", None, 70, 0)):
        book.active.append(row)
    book.active.merge_cells("B3:B4")
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def _parts(geometry):
    rows = [
        {"building": "yes", "building:levels": 4, "roof:height": 2},
        {"building:part": "yes", "height": 30, "min_height": 20},
        {"building": "roof", "height": 5},
    ]
    return json.dumps({"features": [{"properties": row, "geometry": geometry} for row in rows]})


def _scene_readers():
    ring = [[11.2504, 43.7699], [11.2506, 43.7699], [11.2506, 43.7701], [11.2504, 43.7699]]
    geometry, tags = {"type": "MultiPolygon", "coordinates": [[ring]]}, {"building": "yes", "building:levels": "4"}
    geojson = json.dumps({"features": [{"properties": {"height": "40 ft"}, "geometry": geometry}]})
    parts = _parts(geometry)
    member = {"type": "way", "ref": 5, "geometry": [{"lon": lon, "lat": lat} for lon, lat in ring]}
    corners = "".join(f'<node id="{i}" lon="{lon}" lat="{lat}"/>' for i, (lon, lat) in enumerate(ring[:3]))
    way = '<way id="9"><nd ref="0"/><nd ref="1"/><nd ref="2"/><nd ref="0"/><tag k="building" v="yes"/></way>'
    sites = dtdd.Network(
        [
            dtdd.Node("d", "donor", longitude=11.25, latitude=43.77),
            dtdd.Node("u", "ue", longitude=11.251, latitude=43.77),
        ]
    )
    with tempfile.TemporaryDirectory() as folder:
        (buildings := Path(folder) / "b.geojson").write_text(geojson)
        (terrain := Path(folder) / "t.tif").write_bytes(_tiff())
        planned = dtdd.plan(sites, buildings=[buildings, json.loads(parts)], terrain=terrain, refraction=1).network

    def given_as(name):
        return lambda path: dtdd.links(planned if name == "equipment" else sites, **{name: path}).why("d", "u")

    def beside_tile(path):
        path.with_name("tile.tif").write_bytes(_tiff())
        given_as("terrain")(path)

    return {
        "buildings.geojson": (geojson, given_as("buildings")),
        "buildings.osm": (f"<osm>{corners}{way}</osm>", given_as("buildings")),
        "buildings.json": (
            json.dumps({"elements": [{"type": "relation", "members": [member], "tags": tags}]}),
            given_as("buildings"),
        ),
        "buildings.csv": (f'wkt,floors\n"{shapely.Polygon(ring).wkt}",3\n', given_as("buildings")),
        "terrain.tif": (_tiff(), given_as("terrain")),
        "surface.asc": (ASCII_GRID, lambda path: dtdd.links(sites, surface=path, scene_crs="EPSG:4326").to_dict()),
        "terrain.vrt": (VRT, beside_tile),
        "N43E011.hgt": (np.full((1201, 1201), 40, ">i2").tobytes(), given_as("terrain")),
        "buildings.kml": (KML_OUTLINE.format(" ".join(f"{lon},{lat},12" for lon, lat in ring)), given_as("buildings")),
        "parts.geojson": (parts, given_as("buildings")),
        "buildings.parquet": (_parquet({"height": [12.0]}, [shapely.Polygon(ring)]), given_as("buildings")),
        "equipment.csv": (
            "name,role,power,Tx power,EIRP,array,panels,rate_table\nk,relay,,1 W,50,4x8,2,nr-64qam\n",
            given_as("equipment"),
        ),
        "scene.json": (json.dumps(planned.to_dict()), lambda path: dtdd.solve(dtdd.load(path), 2, coupling="geometry")),
    }


def _in_memory(make, use):
    """The damaged text is JSON, from which the object is made. One that cannot be made tests nothing."""

    def read(path):
        try:
            with warnings.catch_warnings(action="ignore"):
                made = make(json.loads(path.read_bytes()))
        except Exception:
            return
        use(made)

    return read


def _graph(data):
    graph = nx.DiGraph()
    graph.add_nodes_from(map(tuple, data["nodes"]))
    graph.add_edges_from(map(tuple, data["edges"]))
    return graph


def _object_readers(network, use_network):
    def as_text(graph):
        return json.dumps({"nodes": list(graph.nodes(data=True)), "edges": list(graph.edges(data=True))})

    street = dtdd.load(EXAMPLES / "street.csv")
    sites = [
        {"id": 1, "role": "donor", "lat": 43.77, "lon": 11.25},
        {"id": 2, "role": "ue", "lat": 43.771, "lon": 11.25},
    ]
    linked = nx.DiGraph([(1, 2, {"path_loss_db": 105})])
    linked.add_nodes_from([(1, {"role": "donor", "pos": [0, 0]}), (2, {"role": "ue", "pos": [700, 0]})])
    points = partial(gpd.GeoDataFrame.from_features, crs="EPSG:4326")
    return {
        "table": (street.to_pandas().to_json(orient="records"), _in_memory(pd.DataFrame, use_network)),
        "graph": (as_text(street.to_networkx()), _in_memory(_graph, use_network)),
        "site-table": (json.dumps(sites), _in_memory(pd.DataFrame, dtdd.plan)),
        "site-graph": (as_text(linked), _in_memory(_graph, dtdd.plan)),
        "site-points": (_geojson(network), _in_memory(points, dtdd.plan)),
    }


def _on_air_readers():
    """With coupling and a radio's rules together."""
    network, settings = dtdd.drop(1, 1, 3), {"slots": 8, "nr": "120khz-100mhz", "coupling": "geometry"}

    def use_network(path):
        loaded = dtdd.load(path)
        assert dtdd.verify(loaded, dtdd.solve(loaded, work_limit=0.01, **settings))

    def use_schedule(path):
        schedule = dtdd.load_schedule(path)
        dtdd.audit(network, schedule)
        dtdd.export(network, schedule, "rrc")

    return {
        "on-air.json": (json.dumps(network.to_dict()), use_network),
        "on-air-schedule.json": (json.dumps(dtdd.solve(network, **settings).to_dict()), use_schedule),
    }


@cache
def _project_readers():
    ring = [[11.2504, 43.7699], [11.2506, 43.7699], [11.2506, 43.7701], [11.2504, 43.7699]]
    feature = {
        "properties": {"id": 4, "height": 9, "dl_min_mbps": 20},
        "geometry": {"type": "Polygon", "coordinates": [ring]},
    }
    homes = {"type": "FeatureCollection", "features": [feature]}
    sites = [{"id": "d", "role": "donor", "longitude": 11.25, "latitude": 43.77}]
    quick = {"cheapest": True, "coupling": "none", "effort": 0.01, "buildings": homes, "reflections": 0}
    earlier = partial(dtdd.plan, sites, subscribers=homes, oversubscription=2, max_hops=3, slots=8, **quick)

    def plan_on_roofs(path):
        dtdd.plan(sites, subscribers=path, **quick)
        dtdd.plan(sites, subscribers=homes, roofs=path, ignore=["dl_min_mbps"], **quick)

    def run_project(path):
        path.with_name("s.csv").write_text(PAIRS)
        dtdd.plan(path, ues=0, draws=1, effort=0.01)

    def extend_and_compare(path):
        dtdd.compare(path, dtdd.plan(sites, extend=path, effort=0.01))

    return {
        "project.toml": (PROJECT, run_project),
        "subscribers.csv": (
            "Name;Lat;Lon;above roof (m);dl_min_mbps\na;43,76995;11,25055;;30\nb;43,76996;11,25058;3;\n",
            lambda path: dtdd.plan(sites, subscribers=path, mount="roof", **quick),
        ),
        "homes.geojson": (json.dumps(homes), plan_on_roofs),
        "boundary.geojson": (json.dumps(homes), lambda path: dtdd.plan(sites, boundary=path, ues=2, coupling="none")),
        "earlier.json": (json.dumps(earlier().network.to_dict()), extend_and_compare),
    }


def readers():
    """By name: a sound file, and what reads and uses it."""
    network = dtdd.drop(1, 2, 3)
    schedule = dtdd.solve(network, 5, nr="120khz-50mhz", pattern="DDDSU")

    def use_network(path):
        loaded = dtdd.load(path)
        solved = dtdd.solve(loaded, 4)
        assert dtdd.verify(loaded, solved)
        if loaded.channel:
            dtdd.audit(loaded, solved)

    def use_schedule(path):
        dtdd.export(network, dtdd.load_schedule(path), "f1ap")

    def trace(name):
        return lambda path: dtdd.simulate(network, seconds=0.02, **{name: path})

    links = "from,to,path_loss_db,sinr_db,los\ndonor,relay1,115,,true\nrelay1,ue1,,12,\ndonor,ue2,,,no\n"
    beams = (
        "tx,rx,Path gain,RSRP,Rate (kb/s),up\ndonor,relay1,-110,,,y\ndonor,relay1,-inf,,,y\ndonor,ue1,,-90 dBm,,y\n"
        "relay1,ue2,,,900,y\nrelay1,ue9,-99,,,y\n"
    )
    one, other = (f"{network[ue].parent},{ue}" for ue in ("ue1", "ue2"))
    coupling = f"from,to,other_from,other_to,inr_db\n{one},{other},12.5\nrelay1,donor,{one},-3\n"
    return {
        "network.csv": ((EXAMPLES / "street.csv").read_text(), use_network),
        "network.json": (json.dumps(network.to_dict()), use_network),
        "schedule.json": (json.dumps(schedule.to_dict()), use_schedule),
        "sites.csv": ((EXAMPLES / "sites.csv").read_text()[:170], lambda path: dtdd.plan(path, ues=2)),
        "costs.csv": (COSTS, partial(dtdd.plan, cheapest=True, coupling="none", effort=0.01)),
        "sites.geojson": (_geojson(network), dtdd.plan),
        "sites.parquet": (
            _parquet({"role": ["donor", "ue"]}, shapely.points([(11.25, 43.77), (11.251, 43.77)])),
            dtdd.plan,
        ),
        "topology.json": (TOPOLOGY, dtdd.plan),
        "ends.csv": (ENDS, dtdd.plan),
        "merged.xlsx": (_merged_workbook(), dtdd.plan),
        "sites.kml": (KML, dtdd.plan),
        "sites.kmz": (_zipped(KML), dtdd.plan),
        "sites.graphml": (GRAPHML, dtdd.plan),
        "sites.osm": (OSM, dtdd.plan),
        "sites.osm.pbf": (_pbf(), dtdd.plan),
        "sites.gpkg": (_gis_file("sites.gpkg"), dtdd.plan),
        "shapefile.zip": (_gis_file("sites.shp"), dtdd.plan),
        "overpass.json": (OVERPASS, dtdd.plan),
        "angles.csv": (ANGLES, dtdd.plan),
        "pairs.csv": (PAIRS, dtdd.plan),
        "axes.csv": ("id,role,X,Y\nd,donor,486000,637000\nu,ue,486050,637000\n", partial(dtdd.plan, crs="EPSG:2180")),
        "beams.csv": (beams, partial(dtdd.plan, network, link_where="up=y", skip_unknown=True, best_of_repeats=True)),
        "rates.csv": ("MCS,SNR (dB),Rate (Gb/s)\n1,3,0.4\n2,9.5,1.2\n", read_rate_table),
        **_scene_readers(),
        **_on_air_readers(),
        **_project_readers(),
        **_object_readers(network, use_network),
        "links.csv": (links, lambda path: dtdd.plan(network, path)),
        "coupling.csv": (coupling, lambda path: dtdd.solve(network, 4, coupling=path)),
        "arrivals.csv": ("time_s,ue,direction,size_mbit\n0,ue1,dl,4\n0.01,ue2,ul,0.5\n", trace("arrivals")),
        "capacities.csv": ("time_ms,node,dl_capacity_mbps\n0,ue1,40\n10,relay1,0\n", trace("capacities")),
        "scenario.toml": (SCENARIO, lambda path: fingerprinter(read_scenario(path))()),
    }


def damaged(data, rng):
    if b"\x00" in data and rng.random() < 0.5:  # A binary file that changes its length fails at the first check.
        at = rng.choice([i for i, byte in enumerate(data) if byte])
        return data[:at] + bytes([rng.randrange(256)]) + data[at + 1 :]
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        words = list(re.finditer(rb'"[^"\n]*"|[\w.+-]+|\[[^][]*\]|\{[^{}]*\}', data))
        start = rng.randrange(len(data) + 1)
        start, end = (
            rng.choice(words).span() if words and rng.random() < 0.8 else (start, start + rng.choice([0, 1, 30]))
        )
        new = rng.choice(words)[0] if words and rng.random() < 0.25 else rng.choice([b"", *TOKENS])
        data = data[:start] + new + data[end:]
    return data


def faults(name, seeds, folder):
    """The seed and the last lines of the traceback, for each damaged file that breaks its reader."""
    (sound, read), path = readers()[name], Path(folder) / name
    sound = sound if isinstance(sound, bytes) else sound.encode()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dtdd.DtddWarning)
        warnings.simplefilter("error", RuntimeWarning)
        path.write_bytes(sound)
        read(path)
        for seed in seeds:
            path.write_bytes(damaged(sound, random.Random(seed)))
            try:
                read(path)
            except dtdd.DtddError:
                continue
            except Exception as error:
                yield seed, "".join(traceback.format_exception(error, limit=-2)[1:])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=5_000, help="for each reader")
    parser.add_argument("names", nargs="*")
    arguments, count = parser.parse_args(), 0
    for name in arguments.names or readers():
        with tempfile.TemporaryDirectory() as folder:
            found = list(faults(name, range(arguments.files), folder))
        count += len(found)
        print(f"{name}: {len(found)} faults in {arguments.files:,} files", flush=True)
        for seed, text in {text.rsplit("\n", 2)[0]: (seed, text) for seed, text in found}.values():
            print(f"seed {seed}\n{text}")
    return 1 if count else 0


if __name__ == "__main__":
    sys.exit(main())
