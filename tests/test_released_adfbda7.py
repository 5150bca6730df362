"""What users saved with the first release, or wrote against it, keeps working."""

import json
import runpy
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from pytest import approx
from support import ROOT

import dtdd

FIRST = ROOT / "tests" / "released" / "adfbda7"


def stored_drops(folder):
    with closing(sqlite3.connect(folder / "drops.sqlite")) as store:
        return store.execute("SELECT * FROM drops ORDER BY number, scenario").fetchall()


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(FIRST, tmp_path / "copy")


def test_a_network_opens_whole():
    assert dtdd.load(FIRST / "network.json").to_dict() == json.loads((FIRST / "network.json").read_text())


@pytest.mark.parametrize("name", ["plain.json", "pattern.json", "nr.json"])
def test_a_schedule_opens_whole_verifies_and_can_be_solved_again(name):
    network, schedule = dtdd.load(FIRST / "network.json"), dtdd.load_schedule(FIRST / name)
    assert schedule.to_dict().items() >= json.loads((FIRST / name).read_text()).items()
    assert dtdd.verify(network, schedule)
    assert schedule.nr_rules == ()
    again = dtdd.solve(network, settings=schedule.settings)
    assert dtdd.verify(network, again)
    assert schedule.nr or again.bound == approx(schedule.bound, rel=1e-4)  # NR rates were for the wrong bandwidth.


def test_an_nr_schedule_still_exports():
    exported = dtdd.export(dtdd.load(FIRST / "network.json"), dtdd.load_schedule(FIRST / "nr.json"), "f1ap")
    assert list(exported) == ["donor", "relay1", "relay2"]


def test_a_scenario_gives_the_same_figures():
    saved = json.loads((FIRST / "study" / "summary.json").read_text())["scenarios"]
    for ours, theirs in zip(dtdd.study(FIRST / "scenario.toml").scenarios, saved, strict=True):
        for method, figures in theirs["rates_mbps"].items():
            assert ours["rates_mbps"][method]["all"] == approx(figures["all"], rel=1e-4)


@pytest.mark.parametrize(
    ("scenario", "folder"),
    [("scenario.toml", "study"), ("study/resolved.toml", "study"), ("simulated/resolved.toml", "simulated")],
)
def test_a_study_folder_opens_with_nothing_left_to_run(copy, scenario, folder):
    done = []
    dtdd.study(copy / scenario, copy / folder, progress=lambda *counts: done.append(counts))
    assert len(done) == 1
    assert (copy / folder / "flows.csv").read_bytes() == (FIRST / folder / "flows.csv").read_bytes()


def test_a_study_folder_opens_and_grows_under_any_version_number(copy):
    script = "import dtdd.core._version as v; v.__version__ = '7.3'; from dtdd.cli._app import main; main()"
    before = stored_drops(copy / "study")
    arguments = ["study", "scenario.toml", "--out", "study", "--drops", "4", "--jobs", "1"]
    done = subprocess.run([sys.executable, "-c", script, *arguments], cwd=copy, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "keeps the drops that dtdd 0.1.0 ran; 7.3" in done.stderr
    after = stored_drops(copy / "study")
    assert (after[:6], len(after)) == (before, 8)


def test_a_study_folder_still_refuses_another_scenario(copy):
    with pytest.raises(dtdd.InputError, match="different scenario"):
        dtdd.study(copy / "scenario.toml", copy / "study", seed=2)


def test_a_script_gives_the_same_answers():
    figures = runpy.run_path(str(FIRST / "script.py"))["figures"]
    saved = json.loads((FIRST / "script.json").read_text())
    assert 0 < figures["nr"] < saved.pop("nr")  # It had the rates of 1,000 MHz on a carrier of 100.
    for name, expected in saved.items():
        assert figures[name] == (expected if name == "parents" else approx(expected, rel=1e-4)), name
