"""Units in headers, cells and options, in every reader; and columns that are guessed, or ignored."""

import unicodedata

import pytest
from pytest import approx
from support import STREET

import dtdd
from dtdd.io.readers._rate_table import read_rate_table

PAIR = "id,role,x_m,y_m\nd,donor,0,0\nu,ue,100,0\n"


def donor_with(file, head, cell, **options):
    sites = file(f"id\trole\tx_m\ty_m\t{head}\nd\tdonor\t0\t0\t{cell}\nu\tue\t100\t0\t\n")
    return dtdd.plan(sites, coupling="none", **options).network["d"]


def ue_over(file, links, **options):
    return dtdd.plan(file(PAIR, "sites.csv"), file(links), **options).network["u"]


@pytest.mark.parametrize(
    ("head", "cell", "metres"),
    [
        ("Height [feet]", "50", 15.24),
        ("HEIGHTFT", "50", 15.24),
        ("antennaHeightFt", "50", 15.24),
        ("Height above ground in feet", "50", 15.24),
        ("Mast height (ft AGL)", "50", 15.24),
        ("Height (')", "50", 15.24),
        ("Height in m", "50", 50),
        ("height_cm", "850", 8.5),
        ("Height", "40 ft", 12.192),
        ("height_m", "40ft", 12.192),
        ("Height (ft)", "12,5 m", 12.5),
        ("Height", "12' 6\"", 3.81),
    ],
)
def test_heights(head, cell, metres, file):
    assert donor_with(file, head, cell).height_m == approx(metres)


@pytest.mark.parametrize(
    ("head", "cell", "dbm"),
    [("Tx power (W)", "2", 33.01), ("power", "200 mW", 23.01), ("power_dbw", "-3", 27), ("tx_power", "24", 24)],
)
def test_powers(head, cell, dbm, file):
    assert donor_with(file, head, cell).power_dbm == approx(dbm, abs=0.01)


@pytest.mark.parametrize(
    ("head", "cell", "mbps"),
    [
        ("Throughput (kbit/s)", "1800", 1.8),
        ("rate", "1.8 Gb/s", 1800),
        ("Capacity (MB/s)", "100", 800),
        ("CAPACITY (MB/S)", "100", 100),
        ("Bandwidth [Mbps]", "100", 100),
        ("link_speed_bps", "2.5e9", 2500),
    ],
)
def test_rates(head, cell, mbps, file):
    assert ue_over(file, f"from,to,{head}\nd,u,{cell}\n").dl_capacity_mbps == approx(mbps)


@pytest.mark.parametrize(
    ("head", "cell"),
    [("Path gain (dB)", "-110"), ("path_gain", "1e-11"), ("RSSI", "-49.897"), ("Rx power (mW)", "1.024e-5"),
     ("RSRP", "-89.105")],
)  # fmt: skip
def test_gains_and_received_powers_equal_the_same_loss(head, cell, file):
    """30 dBm and 30.1 dB of array gain; 1,000 MHz is 39.2 dB more than a subcarrier."""
    lossy, ue = (ue_over(file, f"from,to,{h}\nd,u,{c}\n") for h, c in (("path_loss_db", "110"), (head, cell)))
    assert (ue.dl_capacity_mbps, ue.ul_capacity_mbps) == approx((lossy.dl_capacity_mbps, lossy.ul_capacity_mbps), 1e-4)


@pytest.mark.parametrize("head", ["path_loss_db", "path_gain_db", "sinr_db", "capacity_mbps", "rsrp_dbm"])
@pytest.mark.parametrize("cell", ["", "NaN", "n/a"])
def test_a_blank_is_no_link(head, cell, file):
    links = file(f"from,to,{head}\nd,u,{cell}\nd,r,{-90 if 'gain' in head or 'rsrp' in head else 120}\n")
    sites = file("id,role,x_m,y_m\nd,donor,0,0\nr,relay,0,90\nu,ue,50,0\n", "sites.csv")
    assert dtdd.plan(sites, links).unreachable == ("u",)


@pytest.mark.parametrize(("head", "cell"), [("loss", "inf"), ("loss", "9999"), ("path_gain", "-inf"), ("snr", "-inf")])
def test_an_infinite_loss_is_no_link(head, cell, file):
    assert ue_over(file, f"from,to,{head}\nd,u,{cell}\n").parent is None


def test_a_direction_without_a_path_carries_nothing(file):
    ue = ue_over(file, "from,to,path_loss_db\nd,u,110\nu,d,\n")
    assert (ue.dl_capacity_mbps > 0, ue.ul_capacity_mbps) == (True, 0)


def test_the_best_of_repeated_rows(file):
    beams = "from,to,beam,path_loss_db\nd,u,1,125\nd,u,2,110\nd,u,3,\n"
    with pytest.raises(dtdd.InputError, match="best_of_repeats=True"):
        ue_over(file, beams)
    assert ue_over(file, beams, best_of_repeats=True).dl_budget.path_loss_db == 110
    gains = beams.replace(",1", ",-1")
    assert ue_over(file, gains, best_of_repeats=True, negate_loss=True).dl_budget.path_loss_db == 110
    assert ue_over(file, "from,to,snr\nd,u,5\nd,u,9\n", best_of_repeats=True).dl_budget.sinr_db == 9


def test_a_file_states_the_band_unless_the_user_does(file):
    sites = file("id,role,x_m,y_m,Frequency (MHz)\nd,donor,0,0,60480\nu,ue,100,0,\n")
    assert dtdd.plan(sites).network.channel["radio"]["frequency_ghz"] == 60.48
    with pytest.warns(dtdd.DtddWarning, match="gives frequency_ghz as 60.48, but the plan uses 39"):
        assert dtdd.plan(sites, radio={"frequency_ghz": 39}).network.channel["radio"]["frequency_ghz"] == 39


def test_options_take_units(cli, file):
    def saved(*options):
        assert cli("plan", file(PAIR), "--ues", 1, "-o", "n.json", *options).status == 0
        return dtdd.load("n.json")

    plain = saved("--frequency-ghz", 60, "--bandwidth-mhz", 2000, "--ue-radius-m", 30.48, "--set", "ue_power_dbm=30")
    flags = ("--frequency-ghz", "60000 MHz", "--bandwidth-mhz", "2GHz", "--ue-radius-m", "100ft")
    assert saved(*flags, "--set", "ue_power_dbm=1W") == plain


def test_a_unit_that_contradicts_the_header_is_refused(file):
    with pytest.raises(dtdd.InputError, match="is in m, but is named as 'height_ft'"):
        donor_with(file, "Height (m)", "9", columns={"height_ft": "Height (m)"})
    with pytest.raises(dtdd.InputError, match=r"""row 2: Height is '9 cubits'.*ignore=\["Height"\]"""):
        donor_with(file, "Height", "9 cubits")
    assert donor_with(file, "Height", "9 cubits", ignore=["height"]).height_m is None


@pytest.mark.parametrize(
    ("head", "cell", "topic"),
    [
        ("Building height", "20", "height"),
        ("Elevation (ft)", "830", "height"),
        ("Height (furlongs)", "1", "height"),
        ("Height", "tall", "height"),
        ("Backhaul Gbps", "1", "rate"),
        ("Cable loss", "2", "loss"),
        ("Power", "150", "power"),
    ],
)
def test_an_ignored_column_that_seems_to_matter_is_a_warning(head, cell, topic, file):
    with pytest.warns(dtdd.DtddWarning, match=f"looks like a {topic}, and is ignored"):
        donor = donor_with(file, head, cell)
    assert (donor.height_m, donor.power_dbm) == (None, None)


@pytest.mark.parametrize("head", ["tilt", "antennas", "sectors", "azimuth", "location", "tx_power"])
def test_guesses_yield_to_words(head, file):
    assert donor_with(file, head, "several") == donor_with(file, "note", "")


def test_a_rate_without_a_unit_is_refused_with_advice_that_works(file):
    with pytest.raises(dtdd.InputError, match=r'columns={"capacity_mbps": "capacity"}'):
        ue_over(file, "from,to,capacity\nd,u,2\n")
    assert ue_over(file, "from,to,capacity\nd,u,2\n", columns={"capacity_gbps": "capacity"}).dl_capacity_mbps == 2000


def test_networks_traces_and_rate_tables_take_units(file):
    text = "id,role,parent,DL capacity (Gb/s),ul_capacity,Height (ft)\nb,donor,,,,100\nu,ue,b,1.5,900 kb/s,\n"
    donor, ue = dtdd.load(file(text)).nodes
    assert (ue.dl_capacity_mbps, ue.ul_capacity_mbps, donor.height_m) == approx((1500, 0.9, 30.48))
    assert read_rate_table(file("SNR (dB),Rate (Gbps)\n3,0.5\n9,2\n")) == ((3, 500), (9, 2000))
    network = dtdd.load(STREET)
    arrivals = file(f"Time (us),ue,direction,Size (kB)\n1000,{network.flows[0].ue},dl,250\n")
    assert dtdd.simulate(network, seconds=0.02, arrivals=arrivals).to_dict()["offered_mbit"] == approx(2)


def test_ids_match_across_normal_forms(file):
    one, other = (unicodedata.normalize(form, "Caf\u00e9") for form in ("NFC", "NFD"))
    sites = file(f"id,role,x_m,y_m\n{one},relay,0,0\nu,ue,100,0\n", "sites.csv")
    assert dtdd.plan(sites, file(f"from,to\n{other},u\n"), donors=[other]).network["u"].parent == one
    head = "id,role,parent,dl_capacity_mbps,ul_capacity_mbps\n"
    network = dtdd.load(file(f"{head}{one},donor,,,\nu,ue,{other},9,9\n"))
    assert dtdd.evaluate(network, {other: "TR"}).modes == {one: "TR"}


@pytest.mark.parametrize("scope", ['for="edge"', 'for="all"', ""])
def test_graphml_defaults(scope, file):
    keys = f'<key id="l" {scope} attr.name="loss"><default>110</default></key>'
    keys += '<key id="t" for="node" attr.name="type"><default>ue</default></key>'
    body = '<node id="d"><data key="t">donor</data></node><node id="u"/><edge source="d" target="u"/>'
    network = dtdd.plan(file(f"<graphml>{keys}<graph>{body}</graph></graphml>")).network
    assert (network["u"].role, network["u"].dl_budget.path_loss_db) == ("ue", 110)
