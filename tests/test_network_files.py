"""Network and schedule files: as people save them, with mistakes in them, and past the limits."""

import io
import json
import zipfile

import openpyxl
import pytest
from support import CASES, STREET, cell, hostile

import dtdd
from dtdd import Network, Node, TrafficClass

HEAD = "id,role,parent,dl_capacity_mbps,ul_capacity_mbps\n"
CLEAN = HEAD + "bs,donor,,,\nCafé,relay,bs,6000.5,5500\nu1,ue,Café,2400,900.25\n"
EXPECTED = Network(
    [Node("bs", "donor"), Node("Café", "relay", "bs", 6000.5, 5500), Node("u1", "ue", "Café", 2400, 900.25)]
)
SAVED_AS = {
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "thousands": CLEAN.replace("6000.5", '"6,000.5"').replace("5500", '"5,500"'),
    "letter case": CLEAN.replace(HEAD, "ID,Role,Parent,DL capacity (Mb/s),UL Capacity Mbps\n").replace(
        "donor", "DONOR"
    ),
    "title and blank rows": "My network,,,,\n\n" + CLEAN.replace("\nu1", "\n,,,,\nu1") + "\n\n",
    "a row of dashes": CLEAN.replace("bs,donor", ",,,-,-\nbs,donor"),
    "spaces": CLEAN.replace(",", " , "),
    "written blanks": CLEAN.replace("donor,,,", "donor,-,n/a,NA"),
}


@pytest.mark.parametrize("name", SAVED_AS)
def test_as_people_save_it(name, file):
    assert dtdd.load(file(SAVED_AS[name])) == EXPECTED


MISTAKES = {
    "cycle": (HEAD + "bs,donor,,,\na,relay,b,1,1\nb,relay,a,1,1\n", "cycle"),
    "unknown parent": (HEAD + "base,donor,,,\nu,ue,bass,1,1\n", r"'u'.*'bass'.*Did you mean 'base'"),
    "duplicate": (HEAD + "bs,donor,,,\nu,ue,bs,1,1\nu,ue,bs,2,2\n", r"row 4, node 'u': duplicate id.*row 3"),
    "negative": (HEAD + "bs,donor,,,\nu,ue,bs,-5,1\n", r"row 3.*dl_capacity_mbps is -5"),
    "not finite": (HEAD + "bs,donor,,,\nu,ue,bs,1,inf\n", r"row 3.*ul_capacity_mbps is inf"),
    "not a number": (HEAD + "bs,donor,,,\nu,ue,bs,1 Gb/h,1\n", r"row 3.*'1 Gb/h'"),
    "UE as parent": (HEAD + "bs,donor,,,\nu,ue,bs,1,1\nv,ue,u,1,1\n", r"'v'.*'u'.*UE"),
    "no donor": (HEAD + "u,ue,,,\n", "donor"),
    "no capacity": (HEAD + "bs,donor,,,\nu,ue,bs,5,\n", "ul_capacity_mbps is missing"),
    "ambiguous": (HEAD + 'bs,donor,,,\nu,ue,bs,"1,500",7\n', r"'1,500'.*ambiguous"),
    "misspelt column": (HEAD.strip() + ",dl_wieght\nbs,donor,,,,\nu,ue,bs,1,1,2\n", "Did you mean 'dl_weight'"),
    "empty": ("", "the file is empty"),
    "broken JSON": ('{"nodes": [\n{"id": "bs" "role": "donor"}]}', "line 2 is not valid JSON"),
    "JSON under a note": ('// saved today\n{"nodes": [{"id": "bs", "role": "donor"}]}', "line 1 is not valid JSON"),
    "repeated key": ('{"nodes": [{"id": "bs", "role": "donor", "role": "ue"}]}', "'role' appears twice"),
    "newer": ('{"format": "dtdd-network", "version": 2, "nodes": []}', "upgrade dtdd"),
    "sites": ("name,type,lat,lon\na,POP,1,1\nb,DN,1,1.001\n", "run dtdd plan"),
    "a map": ("<?xml version='1.0'?><kml/>", "run dtdd plan"),
    "a schedule": ('{"format": "dtdd-schedule"}', "check which file this is"),
    "deep": ('{"nodes": ' + "[" * 100_000, "nests deeper"),
    "too many nodes": ('{"nodes": [' + "{}," * 200_000 + "{}]}", "past the limit of 200,000"),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_gets_one_clear_error(name, file):
    content, message = MISTAKES[name]
    with pytest.raises(dtdd.InputError, match=message) as caught:
        dtdd.load(file(content))
    assert "input.csv" in str(caught.value)


@pytest.mark.parametrize(("value", "message"), [("#DIV/0!", "'#DIV/0!'"), ("=2*50", "never calculated")])
def test_a_spreadsheets_error_is_not_read_as_blank(value, message, tmp_path):
    book = openpyxl.Workbook()
    for row in ([*HEAD.strip().split(","), "dl_demand_mbps"], ["bs", "donor"], ["u", "ue", "bs", 9, 9, value]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(dtdd.InputError, match=f"row 3: dl_demand_mbps is .*{message}"):
        dtdd.load(tmp_path / "a.xlsx")


@pytest.mark.parametrize(
    ("name", "encoding"), [("Дона Забуве", "cp1251"), ("Нода Ромепа", "cp1251"), ("東京タワーの前", "cp932")]
)
def test_a_code_page_is_read_with_a_warning(name, encoding, file):
    with pytest.warns(dtdd.DtddWarning, match="not UTF-8"):
        assert name in dtdd.load(file(CLEAN.replace("Café", name).encode(encoding)))


def test_a_huge_file_is_refused_unread(file):
    with file("").open("wb") as huge:
        huge.truncate(2**31)
    with pytest.raises(dtdd.InputError, match="past the limit of 128 MiB"):
        dtdd.load(huge.name)


def test_an_archive_that_expands_too_far(file):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("doc.kml", bytes(130 * 2**20))
    for read in (dtdd.load, dtdd.plan):
        with pytest.raises(dtdd.InputError, match="expands past the limit"):
            read(file(buffer.getvalue(), "a.kmz"))


def test_xml_entities_are_not_expanded(file):
    with pytest.raises(dtdd.InputError, match="entities"):
        dtdd.plan(file('<!DOCTYPE kml [<!ENTITY a "aaaa">]><kml>&a;</kml>', "a.kml"))


@pytest.mark.parametrize("suffix", ["json", "csv"])
def test_networks_survive_saving(suffix, tmp_path):
    classes = (TrafficClass("video", dl_weight=3, ul_weight=0), TrafficClass("voice", dl_min_mbps=0.125))
    for network in (dtdd.load(STREET), hostile(), cell({"classes": classes}, {"dl_capacity_mbps": 1.234})):
        dtdd.save(network, tmp_path / f"saved.{suffix}")
        assert dtdd.load(tmp_path / f"saved.{suffix}") == network


def test_a_drop_keeps_positions_budgets_and_its_channel(tmp_path):
    dtdd.save(dtdd.drop(), tmp_path / "drop.json")
    assert dtdd.load(tmp_path / "drop.json") == dtdd.drop()


def test_csv_keeps_a_formula_as_text(tmp_path):
    dtdd.save(hostile(), tmp_path / "saved.csv")
    assert "\n'=1+1,relay" in (tmp_path / "saved.csv").read_text()


@pytest.mark.parametrize("options", [{}, {"fairness": 2}, {"pattern": "DDDSU", "nr": "120khz-100mhz"}])
def test_schedules_survive_saving(options, tmp_path):
    schedule = dtdd.solve(hostile(), **options)
    dtdd.save(schedule, tmp_path / "schedule.json")
    assert dtdd.load_schedule(tmp_path / "schedule.json") == schedule


def test_the_order_of_nodes_does_not_matter():
    data = json.loads((CASES / "tree-8-relays.json").read_text())
    backward = dtdd.load(data | {"nodes": data["nodes"][::-1]})
    assert dtdd.solve(backward).utility == pytest.approx(301.84012, abs=0.01)


def test_a_network_lists_its_ids():
    network = dtdd.drop(1, 2)
    assert list(network) == ["donor", "relay1", "ue1", "ue2"]
    assert [network[name] for name in network] == list(network.nodes)
    assert len(network) == 4
