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
from pathlib import Path

import dtdd
from dtdd.studies._identity import fingerprinter
from dtdd.studies._reading import read_scenario

EXAMPLES = Path(__file__).parents[1] / "examples"
TOKENS = [
    *b"nan inf -1 0 1e400 1e-320 99999999999999999999999 1,5 1.234 true null".split(),
    *b'[] {} [[1]] {"a":1} "" "x" " , ; = < & #'.split(),
    *(b"\n", b"\t", b"\x00", b"\xff", b"\xc3\xa9", b"donor", b"ue", b"9" * 400, b"\\ud800", b"1979-05-27", b"0.5"),
]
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
    one, other = (f"{network[ue].parent},{ue}" for ue in ("ue1", "ue2"))
    coupling = f"from,to,other_from,other_to,inr_db\n{one},{other},12.5\nrelay1,donor,{one},-3\n"
    return {
        "network.csv": ((EXAMPLES / "street.csv").read_text(), use_network),
        "network.json": (json.dumps(network.to_dict()), use_network),
        "schedule.json": (json.dumps(schedule.to_dict()), use_schedule),
        "sites.csv": ((EXAMPLES / "sites.csv").read_text()[:170], lambda path: dtdd.plan(path, ues=2)),
        "sites.geojson": (_geojson(network), dtdd.plan),
        "sites.kml": (KML, dtdd.plan),
        "sites.kmz": (_zipped(KML), dtdd.plan),
        "sites.graphml": (GRAPHML, dtdd.plan),
        "links.csv": (links, lambda path: dtdd.plan(network, path)),
        "coupling.csv": (coupling, lambda path: dtdd.solve(network, 4, coupling=path)),
        "arrivals.csv": ("time_s,ue,direction,size_mbit\n0,ue1,dl,4\n0.01,ue2,ul,0.5\n", trace("arrivals")),
        "capacities.csv": ("time_ms,node,dl_capacity_mbps\n0,ue1,40\n10,relay1,0\n", trace("capacities")),
        "scenario.toml": (SCENARIO, lambda path: fingerprinter(read_scenario(path))()),
    }


def damaged(data, rng):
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
