"""What users saved with the first release, or wrote against it, keeps working."""

import json
import math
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
# The first release put the capacities of 1,000 MHz on a carrier of 100 MHz. These are the bounds without that, and
# with the SSB and PRACH at the standard's occasions.
NR_SCHEDULE_BOUND = 11.585537
NR_SCRIPT_BOUND = 11.899649


def stored_drops(folder):
    """Return the rows of a study folder's database."""
    with closing(sqlite3.connect(folder / "drops.sqlite")) as store:
        return store.execute("SELECT * FROM drops ORDER BY number, scenario").fetchall()


@pytest.fixture
def copy(tmp_path):
    """A copy of the first release's files, which a test may change."""
    return shutil.copytree(FIRST, tmp_path / "copy")


def test_a_network_opens_whole():
    assert dtdd.load(FIRST / "network.json").to_dict() == json.loads((FIRST / "network.json").read_text())


@pytest.mark.parametrize("name", ["plain.json", "pattern.json", "nr.json"])
def test_a_schedule_opens_whole_verifies_and_can_be_solved_again(name):
    network = dtdd.load(FIRST / "network.json")
    schedule = dtdd.load_schedule(FIRST / name)
    assert schedule.to_dict().items() >= json.loads((FIRST / name).read_text()).items()
    assert dtdd.verify(network, schedule)
    assert schedule.nr_rules == ()
    again = dtdd.solve(network, settings=schedule.settings)
    assert dtdd.verify(network, again)
    assert again.bound == approx(NR_SCHEDULE_BOUND if name == "nr.json" else schedule.bound, rel=1e-4)


def test_an_nr_schedule_is_checked_on_the_bandwidth_that_it_was_made_for_with_a_warning():
    with pytest.warns(dtdd.DtddWarning, match="not those of the carrier's 100 MHz"):
        assert dtdd.verify(dtdd.load(FIRST / "network.json"), dtdd.load_schedule(FIRST / "nr.json"))


def capacity_on_100_mhz(budget):
    """The paper's rate formula, with a tenth of the noise and the same signal and interference."""
    inr = 10 ** ((budget.interference_dbm - budget.noise_dbm) / 10)
    sinr = 10 ** (budget.sinr_db / 10) * (1 + inr) / (0.1 + inr)
    return 0.8 * 100 * math.log2(1 + sinr / 10**0.3)


def test_the_nr_bounds_are_those_of_capacities_rescaled_by_hand():
    nodes = []
    for node in dtdd.load(FIRST / "network.json").nodes:
        capacities = map(capacity_on_100_mhz, (node.dl_budget, node.ul_budget)) if node.parent else ()
        nodes.append(dtdd.Node(node.id, node.role, node.parent, *capacities, x_m=node.x_m, y_m=node.y_m))
    network = dtdd.Network(nodes)  # It has no budgets, so dtdd cannot rescale it.
    settings = dtdd.load_schedule(FIRST / "nr.json").settings
    assert dtdd.solve(network, settings=settings).bound == approx(NR_SCHEDULE_BOUND, rel=1e-5)
    by_symbol = dtdd.NrFrame("120khz-100mhz", unit="symbols")
    assert dtdd.solve(network, nr=by_symbol).bound == approx(NR_SCRIPT_BOUND, rel=1e-5)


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
    reports = []
    dtdd.study(copy / scenario, copy / folder, progress=lambda *counts: reports.append(counts))
    assert len(reports) == 1
    assert (copy / folder / "flows.csv").read_bytes() == (FIRST / folder / "flows.csv").read_bytes()


def test_a_study_folder_opens_and_grows_under_any_version_number(copy):
    script = "import dtdd.core._version as v; v.__version__ = '7.3'; from dtdd.cli._app import main; main()"
    before = stored_drops(copy / "study")
    arguments = ["study", "scenario.toml", "--out", "study", "--drops", "4", "--jobs", "1"]
    process = subprocess.run([sys.executable, "-c", script, *arguments], cwd=copy, capture_output=True, text=True)
    assert process.returncode == 0, process.stderr
    assert "keeps the drops that dtdd 0.1.0 ran; 7.3" in process.stderr
    after = stored_drops(copy / "study")
    assert (after[:6], len(after)) == (before, 8)


def test_a_study_folder_still_refuses_another_scenario(copy):
    with pytest.raises(dtdd.InputError, match="different scenario"):
        dtdd.study(copy / "scenario.toml", copy / "study", seed=2)


def test_a_script_gives_the_same_answers():
    figures = runpy.run_path(str(FIRST / "script.py"))["figures"]
    saved = json.loads((FIRST / "script.json").read_text()) | {"nr": NR_SCRIPT_BOUND}
    for name, expected in saved.items():
        assert figures[name] == (expected if name == "parents" else approx(expected, rel=1e-4)), name
