"""The signatures, flags, files and outputs of commit c61e2ff, as `released/c61e2ff/record.py` recorded them."""

import functools
import json
import re
import runpy
import shutil
import sqlite3
from contextlib import closing

import pytest
from pytest import approx
from support import ROOT

import dtdd
from dtdd.studies._digest import digest

RELEASE = ROOT / "tests" / "released" / "c61e2ff"
OUTPUTS = RELEASE / "outputs"
CORRECTED = RELEASE / "corrected"  # Its README says why each differs.
RECORDER = runpy.run_path(str(RELEASE / "record.py"))
NUMBER = re.compile(r"(-?\d+\.\d+(?:e[-+]?\d+)?)")


def recorded(name):
    return json.loads((RELEASE / name).read_text())


def keeps_calls_working(released, current):
    """Whether every call that fits the released parameters means the same under the current ones."""
    positional = [one for one in released if one[1].startswith("POSITIONAL")]
    added = [one for one in current if one not in released]
    are_optional = all(default != "required" or kind.startswith("VAR") for _, kind, default in added)
    return current[: len(positional)] == positional and all(one in current for one in released) and are_optional


def test_every_released_signature_stands():
    current = RECORDER["signatures"]()
    for name, parameters in recorded("signatures.json").items():
        assert name in current
        assert parameters is None or keeps_calls_working(parameters, current[name]), name


def test_every_released_flag_stands():
    current = RECORDER["flags"]("--help-all")
    for command, flags in recorded("flags.json").items():
        assert flags.items() <= current[command].items(), command


def text_and_decimals(path):
    parts = NUMBER.split(path.read_text(encoding="utf-8").replace(dtdd.__version__, "0.2.0"))
    return parts[::2], [float(part) for part in parts[1::2]]


def test_every_command_prints_and_saves_what_it_did(tmp_path):
    """Decimals may differ in their last digits, which depend on the processor's vector instructions.

    Among buildings, two flags select the release's model of straight lines.
    """
    RECORDER["record_outputs"](tmp_path / "now", ["--blocked-access", "model", "--reflections", "0"])
    names = [path.relative_to(OUTPUTS) for path in OUTPUTS.rglob("*.*") if path.suffix != ".sqlite"]
    assert len(names) > 50
    for name in names:
        text, decimals = text_and_decimals(tmp_path / "now" / name)
        expected = CORRECTED / name if (CORRECTED / name).exists() else OUTPUTS / name
        released_text, released_decimals = text_and_decimals(expected)
        assert text == released_text, name
        assert decimals == approx(released_decimals, rel=1e-9, abs=1e-12), name


@pytest.mark.parametrize(
    ("network_name", "schedule_name"),
    [
        ("drop.json", "coupled.json"),
        ("drop.json", "nr-coupled.json"),
        ("plan-buildings.json", "plan-buildings-schedule.json"),
        ("plan-nr.json", "plan-nr-schedule.json"),
        ("cheapest.json", "cheapest-schedule.json"),
    ],
)
def test_saved_files_open_whole_and_verify(network_name, schedule_name):
    network = dtdd.load(OUTPUTS / network_name)
    schedule = dtdd.load_schedule(OUTPUTS / schedule_name)
    assert network.to_dict() == json.loads((OUTPUTS / network_name).read_text())
    assert schedule.to_dict() == json.loads((OUTPUTS / schedule_name).read_text())
    assert dtdd.verify(network, schedule).breaches == ()


def stored_drops(folder):
    with closing(sqlite3.connect(folder / "drops.sqlite")) as store:
        return store.execute("SELECT * FROM drops ORDER BY number").fetchall()


def test_a_study_whose_schedulers_import_from_dtdd_resumes(tmp_path):
    inputs = shutil.copytree(RELEASE / "inputs", tmp_path / "inputs")
    folder = shutil.copytree(OUTPUTS / "study", inputs / "study")
    before = stored_drops(folder)
    dtdd.study(inputs / "scenario.toml", folder, drops=3, jobs=1)
    after = stored_drops(folder)
    assert (after[:2], len(after)) == (before, 3)


@pytest.mark.parametrize(
    ("bound_value", "released_digest"),
    [
        (dtdd.Network([dtdd.Node("bs", "donor"), dtdd.Node("u", "ue", "bs", 10, 10)]), "1df73e82b999"),
        (dtdd.ScheduleSettings(slots=4), "c36ac03dbcd1"),
        (dtdd.RadioSettings(), "8f34738cd4c6"),
        (dtdd.NrFrame("120khz-400mhz"), "d436c8e97267"),
        (dtdd.SimulationSettings(), "ff267b0e34b5"),
        (dtdd.DropSettings(), "dba70394a48a"),
    ],
)
def test_a_scheduler_that_holds_one_of_dtdds_objects_keeps_the_digest_that_its_study_has(bound_value, released_digest):
    assert digest(functools.partial(dtdd.solve, bound_value)) == released_digest
