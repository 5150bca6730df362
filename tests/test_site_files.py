"""Site and link files of every kind."""

import io
import json
import math
import zipfile

import openpyxl
import pytest
from pytest import approx

import dtdd

ROWS = [("hub", "POP", 11.25, 43.77), ("pole", "DN", 11.252, 43.77), ("home", "CN", 11.252, 43.771)]
PAIR = "id,role,x_m,y_m\nd,donor,0,0\nu,ue,100,0\n"


def table(head, row="{},{},{},{}"):
    return "\n".join([head, *(row.format(*values) for values in ROWS)])


def kml():
    folder = "<Folder><name>{1}s</name><Placemark><name>{0}</name><Point><coordinates>{2},{3},0</coordinates></Point>"
    body = "".join(folder.format(*row) + "</Placemark></Folder>" for row in ROWS)
    return f'<?xml version="1.0"?><kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}</Document></kml>'


def kmz():
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("doc.kml", kml())
    return buffer.getvalue()


def xlsx():
    book = openpyxl.Workbook()
    for row in [("Survey",), (), ("Site name", "Type", "Lon", "Lat"), *ROWS]:
        book.active.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def geojson():
    features = [
        {"type": "Feature", "properties": {"name": n, "role": r}, "geometry": {"type": "Point", "coordinates": at}}
        for n, r, *at in ROWS
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def graphml():
    keys = "".join(f'<key id="{k}" for="node" attr.name="{k}"/>' for k in ("type", "lon", "lat"))
    node = '<node id="{}"><data key="type">{}</data><data key="lon">{}</data><data key="lat">{}</data></node>'
    return f"<graphml>{keys}<graph>{''.join(node.format(*row) for row in ROWS)}</graph></graphml>"


FORMS = {
    "a.csv": table("name,type,longitude,latitude"),
    "a.tsv": table("ID\tRole\tLat\tLng", "{0}\t{1}\t{3}\t{2}"),
    "comma.csv": table("Site;Type;Lon;Lat", "{};{};{};{}").replace(".", ",").encode("utf-16"),
    "wkt.csv": table("id,role,geometry", "{},{},POINT ({} {})"),
    "a.kml": kml(),
    "a.kmz": kmz(),
    "a.xlsx": xlsx(),
    "a.geojson": geojson(),
    "a.graphml": graphml(),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_format_gives_the_same_sites(name, file):
    crs = "EPSG:4326" if name == "wkt.csv" else None
    hub, pole, home = nodes = dtdd.plan(file(FORMS[name], name), crs=crs).network.nodes
    assert [(n.id, n.role) for n in nodes] == [("hub", "donor"), ("pole", "relay"), ("home", "ue")]
    assert [(n.longitude, n.latitude) for n in nodes] == [row[2:] for row in ROWS]
    assert (pole.x_m - hub.x_m, home.y_m - pole.y_m) == approx((161.0, 111.1), abs=0.1)


def test_a_named_system_columns_roles_and_filter(file):
    sites = file("Tag,Use,E,N,State\nd,mast,500000,4649776,on\nu,flat,500100,4649776,on\nx,flat,1,1,off\n")
    options = {
        "columns": {"id": "Tag", "role": "Use", "x_m": "E", "y_m": "N"},
        "roles": {"mast": "donor", "flat": "ue"},
    }
    donor, ue = dtdd.plan(sites, crs="EPSG:32632", where=["State=on"], **options).network.nodes
    assert (donor.longitude, donor.latitude) == approx((9, 42), abs=1e-5)
    assert math.dist((donor.x_m, donor.y_m), (ue.x_m, ue.y_m)) == approx(100 / 0.9996, abs=0.01)


def test_a_sites_own_radio(file):
    usual = dtdd.plan(file(PAIR)).network["u"].dl_budget
    own = "id,role,x_m,y_m,power_dbm,array,noise_figure_db\nd,donor,0,0,33,16x8,\nu,ue,100,0,,,9\n"
    assert dtdd.plan(file(own)).network["u"].dl_budget.sinr_db == approx(usual.sinr_db + 3 + 3.01 - 2, abs=0.01)


def test_links_by_loss_sinr_capacity_or_model(file):
    def ue(column, value):
        return dtdd.plan(file(PAIR, "sites.csv"), file(f"from,to{column}\nd,u{value}\n")).network["u"]

    lossy = ue(",path_loss_db", ",110")
    assert (lossy.dl_budget.sinr_db, lossy.ul_budget.sinr_db) == approx((27.1, 19.1), abs=0.05)
    assert ue("", "").dl_capacity_mbps == dtdd.plan(file(PAIR)).network["u"].dl_capacity_mbps
    with pytest.warns(dtdd.DtddWarning, match="one direction only"):
        assert ue(",sinr_db", ",3").ul_capacity_mbps == approx(800)
    with pytest.warns(dtdd.DtddWarning, match="one direction only"):
        assert ue(",capacity_mbps", ",123").ul_capacity_mbps == 123


def test_impossible_losses_are_refused_until_corrected(file):
    sites, links = file(PAIR, "sites.csv"), file("from,to,path_loss_db\nd,u,-55\n")
    with pytest.raises(dtdd.InputError, match=r"row 2: a path loss of -55.0 dB is impossible.*negate_loss=True"):
        dtdd.plan(sites, links)
    with pytest.raises(dtdd.InputError, match=r"below free space.*loss_offset_db"):
        dtdd.plan(sites, links, negate_loss=True)
    assert dtdd.plan(sites, links, negate_loss=True, loss_offset_db=50).network["u"].dl_budget.path_loss_db == 105


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,role,lat,lon\nd,donor,-122.4,37.8\nu,ue,-122.4,37.801\n", "look swapped"),
        ("id,role,x,y\nd,donor,11.25,43.77\nu,ue,11.251,43.77\n", "look like degrees"),
        ("id,role,x_m,y_m\nd,donor,0,0\nu,tower,1,1\n", r"row 3.*'tower'.*roles="),
        ("id,x_m,y_m\na,0,0\nb,50,50\n", "donors=N"),
    ],
)
def test_doubtful_sites_are_refused(content, message, file):
    with pytest.raises(dtdd.InputError, match=message):
        dtdd.plan(file(content))


def test_a_model_outside_its_range_earns_a_warning(file):
    with pytest.warns(dtdd.DtddWarning, match="umi was fitted for a length of 10 to 5000 m"):
        dtdd.plan(file(PAIR.replace("100", "4")))
