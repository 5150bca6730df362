"""A folder resumes only the study that made it, and a user's scheduler answers only the study's own problem."""

import dataclasses
import functools
import os
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx
from support import STREET

import dtdd

SPLITS = {"now": 2}


def mine(network, slots, split=None, *, cut=None):
    count = int(np.sum(split if cut is None else cut))
    first = "T" * count + "R" * (slots - count)
    return {name: first[::-1] if network[name].parent else first for name in network.stations}


@dataclasses.dataclass
class Mine:
    options: dict

    def __call__(self, network, slots):
        return mine(network, slots, **self.options)

    method = __call__


def closure(count):
    options = {"split": [count]}
    return lambda network, slots: mine(network, slots, **options)


def keyword_default(count):
    def own(network, slots, *, cut=(count,)):
        return mine(network, slots, cut=cut)

    return own


def through_a_global(count):
    SPLITS["now"] = count
    return lambda network, slots: mine(network, slots, SPLITS["now"])


def run(method, out, **options):
    return dtdd.study({"drops": 1, "relays": 1, "ues": 3}, out, methods=[method], jobs=1, **options)


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr("dtdd.studies._study.write_summary", lambda *_: None)


@pytest.mark.parametrize(
    "make",
    [
        lambda count: functools.partial(mine, split=np.array([count])),
        lambda count: functools.partial(mine, split=np.r_[np.zeros(2000), count, np.zeros(2000)]),
        lambda count: Mine({"cut": np.int32(count)}),
        lambda count: Mine({"cut": (count,)}).method,
        closure,
        keyword_default,
        through_a_global,
    ],
)
def test_a_changed_function_does_not_resume_the_old_results(make, tmp_path):
    first = run(make(2), tmp_path).to_dict()
    assert run(make(2), tmp_path).to_dict() == first
    with pytest.raises(dtdd.InputError, match="different scenario, seed or function"):
        run(make(7), tmp_path)


def test_a_function_that_counts_its_calls_still_resumes(tmp_path):
    calls = []

    def counting(network, slots):
        calls.append(slots)
        return mine(network, slots, 5)

    run(counting, tmp_path)
    run(counting, tmp_path, drops=3)
    assert len(calls) == 3


def test_a_file_resumes_in_another_process_until_its_helper_changes(tmp_path):
    (tmp_path / "helper.py").write_text("NAMES = {'a', 'b', 'c'}\nLETTERS = 'TTTTTRRRRR'\n")
    (tmp_path / "own.py").write_text("import helper\ndef own(n, slots): return {'donor': helper.LETTERS}\n")
    script = "import dtdd.studies._study as s; s.write_summary = lambda *_: 0; s.study(%r, 'out', jobs=1)"
    command = [sys.executable, "-B", "-c", script % {"drops": 1, "relays": 0, "methods": ["own.py:own"]}]

    def errors(seed):
        environment = os.environ | {"PYTHONHASHSEED": seed}
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True).stderr

    assert errors("1") == errors("2") == ""
    (tmp_path / "helper.py").write_text("NAMES = {'a', 'b', 'c'}\nLETTERS = 'TTTTTTTRRR'\n")
    assert "different scenario" in errors("1")


def test_a_finished_study_can_be_extended_and_cut_again(tmp_path):
    short, done = run("optimal", tmp_path / "a", drops=2).to_dict(), []
    longer = run("optimal", tmp_path / "a", drops=5, progress=lambda count, _: done.append(count)).to_dict()
    assert done[0] == 2
    assert longer == run("optimal", tmp_path / "b", drops=5).to_dict()
    assert (tmp_path / "a" / "flows.csv").read_bytes() == (tmp_path / "b" / "flows.csv").read_bytes()
    assert run("optimal", tmp_path / "a", drops=2).to_dict() == short


def test_a_file_on_another_drive_is_written_by_its_full_path(tmp_path, monkeypatch):
    def across_drives(*_):
        raise ValueError("path is on mount 'C:', start on mount 'D:'")

    monkeypatch.setattr(os.path, "relpath", across_drives)
    dtdd.study({"network": STREET, "methods": ["optimal"]}, tmp_path)
    assert STREET.as_posix() in (tmp_path / "resolved.toml").read_text()


def compared(frame, **own_settings):
    def own(network, slots):
        return dtdd.solve(network, **{"slots": slots} | own_settings)

    return dtdd.study({"network": STREET, "frame": frame}, methods=["optimal", own]).scenarios[0]["schedules"]


@pytest.mark.parametrize(
    ("frame", "own", "message"),
    [
        ({"multiplexing": "tdm"}, {"multiplexing": "sdm"}, "does not hold under tdm"),
        ({"slots": 4}, {"slots": 40}, "has 40 slots; give 4"),
        ({"nr": "120khz-50mhz"}, {}, "NR frame None"),
        ({"slots": 4, "multiplexing": "tdm"}, {"pattern": "S:7:0:7", "multiplexing": "tdm"}, "special slots beat"),
    ],
)
def test_a_schedule_for_an_easier_problem_is_refused(frame, own, message):
    with pytest.raises(dtdd.InputError, match=message):
        compared(frame, **own)


def test_a_schedule_that_holds_is_scored_by_the_study_and_not_by_its_claims():
    found = compared({"fairness": "max-min"}, multiplexing="tdm")
    tdm = dtdd.solve(dtdd.load(STREET), multiplexing="tdm")
    network = dtdd.load(STREET)
    level = min(f.rate_mbps / getattr(network[f.ue], f"{f.direction}_weight") for f in tdm.flows if f.limit != "demand")
    assert found["own"]["mean_utility"] == approx(level)
    assert (found["own"]["optimal"], found["optimal"]["optimal"]) == (0, 1)


def test_the_command_rebuilds_a_drop_that_was_routed_for_the_frame(cli, tmp_path):
    seen = []

    def own(network, slots):
        seen.append(network)
        return dtdd.solve(network, slots, multiplexing="tdm")

    dtdd.study({"drops": 2, "routing": "optimised", "slots": 4, "multiplexing": "tdm"}, methods=[own], jobs=1)
    differs = False
    for network in seen:
        command = ("drop", "--seed", network.channel["seed"], "--routing", "optimised", "--set", "alternatives=0")
        assert cli(*command, "--slots", 4, "--multiplexing", "tdm").json == network.to_dict()
        differs |= cli(*command).json != network.to_dict()
    assert differs
