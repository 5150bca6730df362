"""The installer's sheet and path profiles, against pyproj and closed forms."""

import csv
import math

import numpy as np
import pytest
import shapely
from pyproj import Geod
from pytest import approx
from streets import geojson

import dtdd
from dtdd.geometry._footprints import Footprints
from dtdd.geometry._scene import Scene
from dtdd.radio.propagation._profile import path_profile

GEOD = Geod(ellps="WGS84")


def rows_of(plan, tmp_path):
    plan.write_install(tmp_path / "install.csv")
    with (tmp_path / "install.csv").open(newline="") as file:
        return {(row["site"], row["peer"]): row for row in csv.DictReader(file)}


@pytest.mark.parametrize(
    "middle", [(-71.1, 42.4), (151.2, -33.9), (-68.3, -54.8), (18.9, 69.6), (179.99, -16.8), (0, 0.01)]
)
def test_bearings_agree_with_geodesics_far_from_the_middle_of_the_plane(middle, tmp_path):
    rng = np.random.default_rng(1)
    sites = []
    for town in range(4):  # They are 60 km apart, where the plane's north is half a degree off at high latitudes.
        longitude, latitude, _ = GEOD.fwd(*middle, 90 * town, 30_000)
        sites.append({"id": f"d{town}", "role": "donor", "longitude": longitude, "latitude": latitude})
        for i in range(4):
            at = GEOD.fwd(longitude, latitude, rng.uniform(0, 360), rng.uniform(20, 900))
            sites.append({"id": f"u{town}{i}", "role": "ue", "longitude": at[0], "latitude": at[1]})
    degrees = {site["id"]: (site["longitude"], site["latitude"]) for site in sites}
    rows = rows_of(dtdd.plan(sites, radio={"model": "free-space"}, coupling="none"), tmp_path)
    assert len(rows) == 2 * 16
    for (site, peer), row in rows.items():
        bearing_deg, _, distance_m = GEOD.inv(*degrees[site], *degrees[peer])
        assert abs((float(row["bearing_deg"]) - bearing_deg + 180) % 360 - 180) < 0.01
        assert float(row["distance_m"]) == approx(math.hypot(distance_m, 8.5), abs=0.05)


def test_a_row_has_the_angles_panels_and_signal_of_a_closed_form(file, tmp_path):
    sites = file(
        "id,role,x_m,y_m,height_m,azimuth_deg,tilt_deg,panels\nd,donor,0,0,40,10,4,3\n=u,ue,30,-40,10,,,\nv,relay,0,300,40,,,\n"
    )
    plan = dtdd.plan(sites, radio={"model": "free-space"}, rain_mm_h=50, coupling="none")
    rows = rows_of(plan, tmp_path)
    down = rows["d", "'=u"]
    up = rows["'=u", "d"]
    assert [float(row["bearing_deg"]) for row in (down, up)] == [143.13, 323.13]
    assert [float(row["elevation_deg"]) for row in (down, up)] == [-30.96, 30.96]
    panel = [down[name] for name in ("panel", "panel_azimuth_deg", "panel_tilt_deg", "all_azimuths_deg")]
    assert (panel, up["panel"]) == (["2", "130.0", "4.0", "10 / 130 / 250"], "")
    budget = plan.network["=u"].dl_budget
    free_space_db = 20 * math.log10(4 * math.pi * math.hypot(50, 30) * 28e9 / 299_792_458)
    assert float(up["rx_power_dbm"]) == approx(30 + budget.tx_gain_db + budget.rx_gain_db - free_space_db, abs=0.01)
    assert float(up["rx_power_dbm"]) - budget.noise_dbm == approx(float(up["sinr_db"]), abs=0.01)
    link = plan.to_pandas("links").set_index("to").loc["=u"]
    assert min(float(row["margin_db"]) for row in (down, up)) == approx(link.margin_db, abs=0.01)
    assert min(float(row["rain_margin_db"]) for row in (down, up)) == approx(link.rain_margin_db, abs=0.02)


def test_a_reflected_link_points_at_its_bounce(file, tmp_path):
    buildings = geojson((shapely.box(40, -20, 60, 20), 30), (shapely.box(0, 50, 100, 60), 30))
    sites = file("id,role,x_m,y_m,height_m\nd,donor,0,0,8\nu,ue,100,0,8\n")
    rows = rows_of(dtdd.plan(sites, buildings=file(buildings, "b.json")), tmp_path)
    assert [(row["path"], float(row["bearing_deg"])) for row in rows.values()] == [
        ("reflected", 45),
        ("reflected", 315),
    ]


def test_links_without_positions_have_rows_without_angles(file, tmp_path):
    plan = dtdd.plan(file("id,role\nd,donor\nu,ue\n"), file("from,to,capacity_mbps\nd,u,900\nu,d,900\n", "links.csv"))
    assert [(row["bearing_deg"], row["elevation_deg"]) for row in rows_of(plan, tmp_path).values()] == [("", "")] * 2
    dtdd.write_report(tmp_path / "plan.html", plan)
    assert "It has no position" in (tmp_path / "plan.html").read_text()


def test_a_profile_has_the_fresnel_radius_the_bulge_and_the_tightest_roof():
    scene = Scene(Footprints.of(np.array([shapely.box(990, -5, 1010, 5)]), np.array([17.0])))
    profile = path_profile(scene, np.array([[0, 0, 20], [2000, 0, 20]], float), 30)
    step = profile.tightest()
    assert profile.distance_m[step] == approx(1000, abs=1)
    assert profile.fresnel_radius_m[step] == approx(math.sqrt(0.00999308 * 2000) / 2, rel=1e-4)
    assert profile.top_m[step] == approx(17 + 1000**2 / (2 * 4 / 3 * 6_371_000), abs=1e-4)
