"""No input is overwritten, and a run writes all its outputs or none."""

import os
import shutil
from pathlib import Path

import pytest
from support import CASES, STREET

import dtdd
from dtdd.io.writers._staging import all_or_none, write_text

PLAN = ("plan", "s.csv", "--coupling", "none")
SCENARIO = 'name = "small"\ndrops = 1\nmethods = ["greedy"]\n[drop]\nrelays = 1\nues = 2\n'


@pytest.fixture(autouse=True)
def inputs(tmp_path):
    shutil.copytree(CASES / "planner", tmp_path, dirs_exist_ok=True)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def assert_refused(cli, folder, *arguments):
    before = contents(folder)
    answer = cli(*arguments)
    assert (answer.status, "already reads or writes that file" in answer.err) == (2, True)
    assert contents(folder) == before


@pytest.mark.parametrize("name", ["rates.csv", "./sub/../rates.csv", "soft.csv", "hard.csv"])
def test_a_file_that_another_input_names_is_safe_by_any_name(cli, tmp_path, name):
    (tmp_path / "sub").mkdir()
    (tmp_path / "soft.csv").symlink_to("rates.csv")
    os.link(tmp_path / "rates.csv", tmp_path / "hard.csv")
    assert_refused(cli, tmp_path, *PLAN, "--equipment", "kit.csv", "--sites-csv", name)
    assert_refused(cli, tmp_path, "links", "s.csv", "--equipment", "kit.csv", "-o", name)


def test_a_shapefiles_side_files_are_safe(cli, tmp_path):
    geopandas = pytest.importorskip("geopandas")
    points = geopandas.points_from_xy([0.1, 0.101], [52.0, 52.0])
    geopandas.GeoDataFrame({"id": ["a", "b"]}, geometry=points, crs=4326).to_file(tmp_path / "poles.shp")
    assert_refused(cli, tmp_path, "links", "poles.shp", "-o", "poles.dbf")


def test_a_policy_and_what_it_imports_are_safe(cli, file, tmp_path):
    file("VALUE = 1\n", "policy_helper.py")
    file("import policy_helper\ndef choose(state):\n    return {}\n", "own.py")
    for name in ("policy_helper.py", "own.py"):
        before = (tmp_path / name).read_bytes()
        answer = cli("simulate", STREET, "--policy", "own.py:choose", "--report", name)
        assert ("already reads" in answer.err, (tmp_path / name).read_bytes()) == (True, before)


def test_a_study_overwrites_no_scenario(cli, file, tmp_path):
    assert cli("study", file(SCENARIO, "small.toml"), "--out", "out").status == 0
    resolved = tmp_path / "out" / "resolved.toml"
    before = resolved.read_bytes()
    answer = cli("study", resolved, "--out", "out", "--drops", 2)
    assert (answer.status, "left as it is" in answer.err, resolved.read_bytes()) == (0, True, before)
    assert_refused(cli, tmp_path, "study", file(SCENARIO, "out/summary.csv"), "--out", "out")


@pytest.mark.parametrize(("failure", "status"), [(dtdd.InputError("no report"), 2), (KeyboardInterrupt(), 130)])
@pytest.mark.parametrize("command", [(*PLAN, "--sites-csv", "new.csv"), ("solve", STREET)])
def test_a_report_that_fails_leaves_every_file_as_it_was(cli, file, tmp_path, monkeypatch, command, failure, status):
    def fail(*_):
        raise failure

    file("old", "old.json")
    before = contents(tmp_path)
    monkeypatch.setattr(dtdd, "write_report", fail)
    monkeypatch.setattr("dtdd.report.html._page.write_report", fail)
    assert cli(*command, "-o", "old.json", "--report", "new.html").status == status
    assert contents(tmp_path) == before


def test_a_study_whose_figures_fail_keeps_only_what_resumes_it(cli, file, tmp_path, monkeypatch):
    def fail(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("dtdd.report.figures._figures.figures", fail)
    assert cli("study", file(SCENARIO, "small.toml"), "--out", "out").status == 130
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"drops.sqlite", "resolved.toml"}


def test_a_rename_that_fails_undoes_those_before_it(file, tmp_path):
    def write_three():
        with all_or_none():
            for name in ("old.txt", "new.txt", "taken"):
                write_text(tmp_path / name, "new")
            (tmp_path / "taken").mkdir()

    file("old", "old.txt")
    before = contents(tmp_path)
    with pytest.raises(dtdd.InputError, match="taken: cannot be written"):
        write_three()
    assert contents(tmp_path) == before | {tmp_path / "taken": False}


def test_examples_that_cannot_all_be_copied_leave_no_folder(cli, tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "replace", fail)
    assert cli("example", "all", "--out", "a/b").status == 2
    assert not (tmp_path / "a").exists()
