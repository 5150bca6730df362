"""Project files: saving one from any arguments, reading it from anywhere, and overriding it."""

import json
import shutil
import tomllib

import pandas as pd
import pytest
from support import EXAMPLES

import dtdd

QUICK = ("--coupling", "none", "--effort", 0.05)


@pytest.fixture
def town(tmp_path):
    (tmp_path / "in").mkdir()
    for name in ("sites.csv", "buildings.geojson", "subscribers.csv"):
        shutil.copy(EXAMPLES / name, tmp_path / "in")
    return tmp_path


def test_a_saved_project_gives_the_same_plan_from_another_folder_after_a_move(cli, town, file, monkeypatch):
    (town / "work").mkdir()
    file("name,power_dbm,array,panels\nmine,27,4x8,2\n", "in/radios.csv")
    file("sinr_db,rate_mbps\n0,200\n10,900\n20,1600\n", "in/mcs.csv")
    first = cli(
        "plan", "in/sites.csv", "--buildings", "in/buildings.geojson", "--subscribers", "in/subscribers.csv",
        "--mount", "roof", "--mast-m", "10ft", "--equipment", "in/radios.csv", "--equipment", "ue=fixed-access",
        "--rate-table", "in/mcs.csv", "--set", "ue_height_m=2", "--column", "id=name", "--where", "name!=Depot",
        "--donor", "Library", "--nr", "120khz-400mhz", "--guard-symbols", 2, "--oversubscription", "5:1", "--cheapest",
        *QUICK, "-o", "out.json", "--save-project", "work/town.toml", "--json",
    )  # fmt: skip
    project = tomllib.loads((town / "work" / "town.toml").read_text())
    assert (project["sites"], project["output"], project["mast_m"]) == ("../in/sites.csv", "../out.json", 3.048)
    assert project["equipment"] == ["../in/radios.csv", "ue=fixed-access"]
    assert project["radio"] == {"rate_table": "../in/mcs.csv", "ue_height_m": 2}
    saved = (town / "out.json").read_text()
    (town / "moved").mkdir()
    for folder in ("in", "work"):
        shutil.move(town / folder, town / "moved")
    monkeypatch.chdir(town / "moved" / "in")
    assert cli("plan", "../work/town.toml", "--json").json == first.json
    assert (town / "moved" / "out.json").read_text() == saved


def test_flags_override_a_project_and_a_budget_displaces_cheapest(cli, town, file):
    text = (
        'sites = "in/sites.csv"\ngrid-m = "0.1 km"\nCheapest = true\nslots = 8\nfrequency_ghz = 39\nradio.range_m = 700'
    )
    path = file(text, "town.toml")
    answer = cli("plan", path, *QUICK, "--budget", 12_500, "--range-m", 600, "--save-project", "next.toml", "--json")
    assert answer.json["budget"] == 12_500
    project = tomllib.loads((town / "next.toml").read_text())
    assert (project["grid_m"], project["slots"], "cheapest" in project) == (100, 8, False)
    assert project["radio"] == {"frequency_ghz": 39, "range_m": 600}


def test_python_saves_its_objects_as_a_project_and_writes_every_output(town):
    plan = dtdd.plan(
        town / "in" / "sites.csv",
        ues=4,
        radio=dtdd.RadioSettings(frequency_ghz=39, bandwidth_mhz=400),
        settings=dtdd.ScheduleSettings(nr=dtdd.NrFrame("120khz-400mhz", control_slots=(0,)), coupling="none"),
        save_project=town / "town.toml",
        install_csv=town / "install.csv",
    )
    (town / "install.csv").unlink()
    again = dtdd.plan(town / "town.toml")
    assert (again.network, again.schedule) == (plan.network, plan.schedule)
    assert (town / "install.csv").read_text().startswith("site,peer,bearing_deg,elevation_deg,")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("cheepest = true", "'cheepest' is not a key of a project; correct or remove it. Did you mean 'cheapest'?"),
        ("radio.frequncy_ghz = 60", "Did you mean 'frequency_ghz'?"),
        ("[radio]\nbudget = 5", "move it above the first name in square brackets"),
        ('cheapest = "yes"', "cheapest is 'yes'; give true or false"),
        ('skip_unknown = "false"', "give true or false"),
        ("max_hops = 0", "max_hops is 0; give a whole number from 1"),
        ('grid_m = "wide"', "grid_m: 'wide' is not a number"),
        ("buildings = 3", "buildings is 3; give text in quotes"),
        ('mount = "rof"', "Did you mean 'roof'?"),
        ("max-hops = 2\nmax_hops = 3", "'max_hops' is given twice"),
        ('columns = "id"', 'write a line columns.NAME = "VALUE"'),
        ("donors = [1.5, {a = 1}]", "donors is {'a': 1}; give one value"),
        ('set = ["a=1"]', "write a line such as radio.ue_height_m = 2"),
        ("version = 2", "upgrade dtdd"),
        ("mount = roof", "put text in double quotes"),
    ],
)
def test_a_fault_in_a_project_is_named_with_its_remedy(line, message, cli, file):
    answer = cli("plan", file(f'sites = "sites.csv"\n{line}\n', "town.toml").name)
    assert (answer.status, answer.err.startswith("error: town.toml: ")) == (2, True)
    assert message in answer.err


def test_a_project_needs_sites_and_overwrites_nothing_that_it_reads(cli, town, file):
    assert "it names no sites" in cli("plan", file("ues = 3", "empty.toml")).err
    path = file('sites = "in/sites.csv"\nsites_csv = "in/sites.csv"', "town.toml")
    assert "already reads or writes" in cli("plan", path).err
    assert "already reads or writes" in cli("plan", path, "--sites-csv", "a.csv", "--save-project", path).err
    assert "end that in .toml" in cli("plan", "in/sites.csv", "--save-project", "town").err
    with pytest.raises(dtdd.InputError, match="sites is a DataFrame, which is in memory"):
        dtdd.plan(pd.read_csv(EXAMPLES / "sites.csv"), save_project=town / "new.toml")


def test_users_text_stays_text_in_a_project(cli, file, tmp_path):
    name = 'a"\nbudget = 1 #\\'
    sites = file(json.dumps([{"id": name, "x_m": 0, "y_m": 0}, {"id": "b", "x_m": 90, "y_m": 0}]), "s'i t.json")
    assert cli("plan", sites, "--donor", name, "--ues", 1, "--save-project", "town.toml").status == 0
    assert tomllib.loads((tmp_path / "town.toml").read_text())["donors"] == [name]
    assert dtdd.plan(tmp_path / "town.toml").network[name].role == "donor"


def test_save_takes_a_plan(tmp_path):
    plan = dtdd.plan(EXAMPLES / "sites.csv", ues=2, coupling="none")
    dtdd.save(plan, tmp_path / "plan.json")
    assert dtdd.load(tmp_path / "plan.json") == plan.network
