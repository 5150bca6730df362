"""Files as planners bring them: each case in tests/cases/files gives its right reading."""

import math
import shlex

import pytest
from pytest import approx
from support import CASES, PUBLIC_DATA

import dtdd

FILES = CASES / "files"


@pytest.fixture
def plan(cli):
    """What the command said, and the network that it saved."""

    def run(name, *options):
        answer = cli("plan", FILES / name, "--ues", 2, "--coupling", "none", "-o", "n.json", *options)
        return answer.err + answer.out, dtdd.load("n.json") if answer.status == 0 else None

    return run


def apart_m(network, one, other):
    return math.dist(*((network[name].x_m, network[name].y_m) for name in (one, other)))


def heights_m(network):
    return network["Mill"].height_m, network["Forge"].height_m


def test_an_unsurveyed_row_does_not_turn_degrees_into_metres(plan):
    said, network = plan("degrees_zero_row.csv")
    assert network is None
    assert "'Unsurveyed' at 0,0" in said
    assert "--crs EPSG:4326" in said
    said, network = plan("degrees_zero_row.csv", "--crs", "EPSG:4326")
    assert apart_m(network, "Mill", "Kiln") == approx(7888, abs=1)
    assert "Unsurveyed" not in network
    assert "leaves 'Unsurveyed' out" in said


def test_bare_axes_are_said_to_be_metres(plan):
    said, network = plan("state_plane_feet.csv")
    assert apart_m(network, "Mill", "Forge") == 1000
    assert "assumed    'X' and 'Y': metres; if not, name the system with --crs" in said
    for options in (["--crs", "EPSG:2272"], shlex.split(said.partition("as in ")[2].partition("\n")[0])):
        assert apart_m(plan("state_plane_feet.csv", *options)[1], "Mill", "Forge") == approx(304.8, abs=0.05)


def test_of_two_systems_the_named_one_is_used(plan):
    assert apart_m(plan("both_systems.csv", "--crs", "EPSG:4326")[1], "Mill", "Forge") == approx(158, abs=0.5)


def test_hemisphere_letters(plan):
    network = plan("hemisphere_letters.csv")[1]
    assert (network["Mill"].longitude, network["Mill"].latitude, *heights_m(network)) == (-93.265, 44.978, 30, 12)


@pytest.mark.parametrize(
    ("name", "order", "heights"),
    [
        ("location_pair.csv", "(latitude, longitude)", (None, None)),
        ("coordinate_list.json", "(longitude, latitude)", (20, 8)),
    ],
)
def test_a_pair_in_one_column(name, order, heights, plan):
    said, network = plan(name)
    assert (network["Forge"].longitude, network["Forge"].latitude) == (-93.263, 44.978)
    assert order in said
    assert heights_m(network) == heights


def test_heights(plan):
    assert heights_m(plan("pole_height_ft.csv")[1]) == approx((18.29, 7.92), abs=0.01)
    assert heights_m(plan("mast_heights.kml")[1]) == (45, 30)
    said, network = plan("height_feet.csv")
    assert network["Mill"].height_m == 150
    assert "'Height' is in metres; if not, give its unit, as in --column height_ft=Height" in said
    assert plan("height_feet.csv", "--column", "height_ft=Height")[1]["Mill"].height_m == approx(45.72)


def test_roles(plan):
    said, network = plan("no_fiber_folder.kml")
    assert (network["Mill"].role, network["Forge"].role) == ("donor", "relay")
    assert "folder 'POPs' gives donor, folder 'No fiber' gives no role" in said
    assert [node.role for node in plan("role_column.csv")[1].nodes[:3]] == ["donor", "relay", "ue"]


def test_a_column_of_words_is_ignored_with_a_notice(plan):
    said, network = plan("power_column.csv")
    assert network["Mill"].power_dbm is None
    assert "ignored    'power' (it holds words)" in said


def test_gis_formats(plan):
    assert "add --crs EPSG:4326" in plan("poles_shapefile.zip", "--donors", 1)[0]
    for name, options in (("poles_shapefile.zip", ["--crs", "EPSG:4326"]), ("overpass.json", [])):
        one, other = plan(name, "--donors", 1, *options)[1].nodes[:2]
        assert math.dist((one.x_m, one.y_m), (other.x_m, other.y_m)) == approx(158, abs=0.5)
    assert "only links to another file, 'sites.kml', which is not fetched" in plan("network_link.kml")[0]


@pytest.mark.parametrize("name", ["nopath_links.csv", "path_gain_links.csv"])
def test_no_path_is_no_link(name):
    found = dtdd.plan(FILES / "nopath_sites.csv", FILES / name)
    assert (found.network["House"].parent, found.network["Forge"].parent) == ("Forge", "Kiln")
    assert found.schedule.flows[0].rate_mbps == approx(1897, abs=1)


@pytest.mark.parametrize("columns", [{}, {"capacity_mbps": "Capacity (Gbps)"}])
def test_a_header_in_gigabits(columns):
    network = dtdd.plan(FILES / "nopath_sites.csv", FILES / "gbps_links.csv", columns=columns).network
    assert network["Kiln"].dl_capacity_mbps == 1800


@pytest.mark.parametrize("flag", ["--where", "--link-where"])
def test_links_are_filtered_and_unknown_ends_skipped(flag, plan):
    links = ("nopath_sites.csv", "--links", FILES / "status_links.csv")
    assert "--skip-unknown" in plan(*links)[0]
    said, network = plan(*links, flag, "status=Active", "--skip-unknown")
    assert network["Forge"].parent == "Kiln"
    assert "skipped 1 of 4 rows" in said
    assert "4 of 5 rows pass" in said


def test_a_column_of_rates_that_was_never_filled_leaves_the_links_to_the_model(file):
    sites = file("id,role,x_m,y_m\nd,donor,0,0\nr,relay,90,0\n")
    with pytest.warns(dtdd.DtddWarning, match="empty in every row"):
        assert not dtdd.plan(sites, file("from,to,Throughput (Gbps)\nd,r,\n", "rates.csv")).unreachable
    assert dtdd.plan(sites, file("from,to,path_loss_db\nd,r,\n", "losses.csv")).unreachable == ("r",)


def test_ragged_rows_are_called_that(plan):
    assert "its rows differ in length" in plan("nopath_sites.csv", "--links", FILES / "ragged_trace.txt")[0]


def test_coverage_needs_a_usable_rate(cli):
    far = ("plan", FILES / "far_sites.csv", "--links", FILES / "far_links.csv")
    assert "0% of 1 UE get at least 1 Mb/s" in cli(*far).out
    assert (cli(*far, "--json").json["coverage"], cli(*far, "--json").json["uncovered"]) == (0, ["Far"])
    assert cli(*far, "--json", "--coverage-mbps", "1 bit/s").json["coverage"] == 1


def test_a_ue_with_all_that_it_wants_is_covered(file):
    sites = file("id,role,x_m,y_m,dl_demand_kbps,ul_weight\nd,donor,0,0,,\nu,ue,50,0,64,0\n")
    assert dtdd.plan(sites).uncovered == ()


@pytest.mark.parametrize(
    "options", [("-o", "plan.kml"), ("-o", "plan.GeoJSON"), ("--geojson", "map.gpkg"), ("--report", "plan.pdf")]
)
def test_an_output_that_promises_another_format_is_refused(options, cli, tmp_path):
    answer = cli("plan", FILES / "nopath_sites.csv", *options)
    assert (answer.status, list(tmp_path.iterdir())) == (2, [])
    assert "end the name in" in answer.err


PUBLIC = {  # What to start with, and the advice that each message in turn must give.
    "cambridge_streetlights.geojson": ([], {"--donors N": ["--donors", 40]}),
    "kendall_poles.csv": ([], {"--donors N": ["--donors", 9]}),
    "kendall_mixed_sites.csv": (["--links", PUBLIC_DATA / "kendall_mixed_los.csv"], {"--donors N": ["--donors", 9]}),
    "munich_poles.csv": (["--links", PUBLIC_DATA / "munich_path_loss.csv"], {"--donors N": ["--donors", 2]}),
    "terragraph_square.kml": ([], {}),
    "terragraph_square_sites.csv": (
        ["--links", PUBLIC_DATA / "terragraph_square_links.csv", "--rate-table", PUBLIC_DATA / "terragraph_mcs.csv"],
        {},
    ),
    "firenze_45_28.graphml": ([], {"--loss-offset-db": ["--negate-loss", "--loss-offset-db", 56]}),
}


@pytest.mark.skipif(not PUBLIC_DATA.is_dir(), reason="set DTDD_PUBLIC_DATA to the folder of public files")
@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_file_goes_to_a_plan_or_to_advice_that_works(name, cli):
    options, advice = PUBLIC[name]
    command = ["plan", PUBLIC_DATA / name, "--json", "--effort", 0, "--coupling", "none", "--ues", 5, *options]
    for words, more in advice.items():
        assert words in cli(*command).err
        command += more
    assert cli(*command).json["donors"] > 0
