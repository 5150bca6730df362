"""A plan's KML and CSV files."""

import csv
import json
import xml.etree.ElementTree as ET

from pytest import approx
from support import HOSTILE

import dtdd

KML = "{http://www.opengis.net/kml/2.2}"


def hostile_sites(file):
    """A donor, a relay that is needed, one that is not, and two UEs of which one is out of reach."""
    roles, east = ("donor", "relay", "relay", "ue", "ue"), (0, 1, 2, 3, 4)
    rows = [
        {"id": name, "role": role, "latitude": 52 + 2e-4 * (x % 2), "longitude": 1e-3 * x, "height_m": 5 + x}
        for name, role, x in zip(HOSTILE, roles, east, strict=True)
    ]
    pairs = ((0, 1), (0, 2), (1, 3))
    links = [{"from": HOSTILE[a], "to": HOSTILE[b], "sinr_db": 15} for pair in pairs for a, b in (pair, pair[::-1])]
    return file(json.dumps(rows), "sites.json"), "--links", file(json.dumps(links), "links.json"), "--cheapest"


def test_kml_has_heights_and_keeps_text_as_text(cli, file):
    assert cli("plan", *hostile_sites(file), "--kml", "plan.kml").status == 0
    folders = {
        folder.findtext(f"{KML}name"): folder.findall(f"{KML}Placemark")
        for folder in ET.parse("plan.kml").iter(f"{KML}Folder")
    }
    names = {name: [mark.findtext(f"{KML}name") for mark in marks] for name, marks in folders.items()}
    assert (names["Donors"], names["Sites not built"]) == ([HOSTILE[0]], ["=1+1"])
    assert names["UEs not served"] == [r"[bold]\x1b[31m"]
    assert "&lt;script&gt;" in folders["Donors"][0].findtext(f"{KML}description")
    line = folders["Backhaul links"][0].find(f"{KML}LineString")
    assert line.findtext(f"{KML}altitudeMode") == "relativeToGround"
    assert line.findtext(f"{KML}coordinates") == "0.00000000,52.00000000,5.000 0.00100000,52.00020000,6.000"


def test_sites_and_links_as_csv(cli, file, tmp_path):
    cli("plan", *hostile_sites(file), "--sites-csv", "s.csv", "--links-csv", "l.csv", "-o", "n.json")
    sites, links = (list(csv.DictReader((tmp_path / name).read_text().splitlines())) for name in ("s.csv", "l.csv"))
    assert {row["id"]: (row["built"], row["cost"], row["unserved_cause"]) for row in sites} == {
        HOSTILE[0]: ("1", "10000.0", ""), "$x^$": ("1", "2500.0", ""), "'=1+1": ("0", "2500.0", ""),
        "_hidden": ("", "", ""), HOSTILE[4]: ("", "", "no link"),
    }  # fmt: skip
    assert [row["kind"] for row in links] == ["backhaul", "access"]
    assert sum(float(row["load"]) for row in links) == approx(1, abs=0.11)
    assert float(links[0]["dl_capacity_mbps"]) == approx(dtdd.load("n.json")["$x^$"].dl_capacity_mbps)


def test_kml_needs_a_place_on_the_globe_and_nothing_is_written_without_one(cli, file, tmp_path):
    answer = cli("plan", file("id,role,x_m,y_m\nd,donor,0,0\nu,ue,50,0\n"), "-o", "n.json", "--kml", "plan.kml")
    assert (answer.status, "--crs" in answer.err, (tmp_path / "n.json").exists()) == (2, True, False)
