"""The commands: their output, their exit status, and what they leave on disk."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx
from support import CASES, COMMAND, EXAMPLES, STREET, chain, hostile

import dtdd


def test_solve_prints_the_tree_grid_rates_limits_and_status(cli):
    answer = cli("solve", STREET)
    lines = [" ".join(line.split()) for line in answer.out.splitlines()]
    assert answer.status == 0
    assert {"station 0 1 2 3 4 5 6 7 8 9 band used", "status optimal (proven)"} <= set(lines)
    assert any(line.startswith("bridge relay 2 3,600 3,300") for line in lines)
    assert any(line.startswith("ferry ul") and line.endswith("time to receive at bridge") for line in lines)


def test_a_large_network_is_summarised_unless_all_is_asked_for(cli):
    arguments = ("solve", CASES / "tree-32-relays.json", "--slots", 80)
    assert len(cli(*arguments).out.splitlines()) < 130
    assert len(cli(*arguments, "--all").out.splitlines()) > 900


def test_from_drop_to_export(cli, tmp_path):
    assert cli("drop", "--relays", 2, "--ues", 6, "--seed", 3, "--set", "ue_array=2x2", "-o", "n.json").status == 0
    assert dtdd.load("n.json") == dtdd.drop(2, 6, 3, radio=dtdd.RadioSettings(ue_array="2x2"))
    printed = cli("solve", "n.json", "--nr", "120kHz-400MHz", "--multiplexing", "TDM", "--json", "-o", "s.json").json
    assert printed == json.loads((tmp_path / "s.json").read_text())
    assert cli("verify", "n.json", "s.json").status == 0
    assert list(cli("export", "n.json", "s.json", "--format", "rrc").json) == ["donor", "relay1", "relay2"]
    audited = cli("audit", "n.json", "s.json", "--json")
    assert audited.status == (0 if all(link["holds"] for link in audited.json["links"]) else 1)


def test_evaluate_takes_modes_or_a_schedule(cli, file):
    best = cli("solve", STREET, "--json", "-o", "s.json").json
    for modes in ("s.json", file(json.dumps(best["modes"]), "modes.json")):
        assert cli("evaluate", STREET, modes, "--json").json["utility"] == approx(best["utility"], abs=1e-5)


def test_simulate_reports_the_totals(cli):
    policy = f"{EXAMPLES / 'own_scheduler.py'}:alternate_each_frame"
    found = cli("simulate", STREET, "--traffic", "ftp3", "--policy", policy, "--seconds", 1, "--seed", 2, "--json").json
    assert found["offered_mbit"] == approx(found["delivered_mbit"] + found["queued_mbit"] + found["dropped_mbit"])
    assert sum(flow["rate_mbps"] for flow in found["flows"]) == approx(found["delivered_mbit"])


def test_the_answer_no_has_status_1(cli, file):
    data = dtdd.solve(dtdd.load(STREET)).to_dict()
    broken = file(json.dumps(data | {"utility": 99}), "broken.json")
    answer = cli("verify", STREET, broken)
    assert (answer.status, "the stated utility is 99" in answer.out) == (1, True)
    assert cli("export", STREET, broken, "--format", "rrc").status == 1
    dtdd.save(chain(1, dl_min_mbps=900), "tight.json")
    answer = cli("solve", "tight.json", "--json")
    assert (answer.status, answer.out, "is overloaded" in answer.err) == (1, "", True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "missing.json"], "missing.json: cannot be read"),
        (["solve", STREET, "--slots", 1], "too few slots"),
        (["solve", STREET, "--slots", 10**9], "from 1 to 5,120"),
        (["solve", STREET, "--slots", "ten"], "'ten'"),
        (["solve", STREET, "--tolerance", "nan"], "tolerance is nan"),
        (["solve", STREET, "--method", "gredy"], "Did you mean 'greedy'"),
        (["solve", STREET, "--guard-symbols", 2], "add --nr"),
        (["solve", STREET, "-o", STREET], "already reads or writes"),
        (["solve", STREET, "-o", "s.json", "--report", "no/r.html"], "folder does not exist"),
        (["drop", "--ues", 10**7], "ues is 10000000"),
        (["drop", "--set", "sidem=5"], "Did you mean 'side_m'"),
        (["simulate", STREET, "--dl-load-mbps", 5], "would have no effect"),
        (["simulate", STREET, "--seconds", 1e9], "seconds is"),
        (["paper", "--drops", 0, "--out", "out"], "drops is 0"),
        (["study", STREET, "--out", "out"], "not valid TOML"),
    ],
)
def test_bad_input_has_status_2_one_message_and_no_output(arguments, message, cli, tmp_path):
    answer = cli(*arguments)
    assert (answer.status, answer.out, list(tmp_path.iterdir())) == (2, "", [])
    assert message in answer.err


def test_names_stay_text_on_a_terminal(cli):
    dtdd.save(hostile(), "n.json")
    out = cli("solve", "n.json").out
    assert r"[bold]\x1b[31m" in out
    assert "\x1b" not in out


def test_warnings_stay_out_of_the_json(cli, file):
    answer = cli("solve", file("id,role,colour\nbs,donor,red\n"), "--json")
    assert (answer.json["flows"], "warning: " in answer.err) == ([], True)


def test_help_loads_no_heavy_library():
    loaded = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True
    )
    assert "solve" in loaded.stdout
    assert not {"numpy", "numba", "matplotlib", "pydantic"} & set(loaded.stderr.split())


def test_every_public_name_resolves():
    assert all(getattr(dtdd, name) for name in dtdd.__all__)


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_output_that_cannot_be_written_gets_one_line():
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*COMMAND, "drop", "--ues", "300"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX pipes")
@pytest.mark.parametrize("arguments", [["--help"], ["solve", STREET], ["drop", "--ues", "300"]])
def test_a_closed_pipe_is_no_fault(arguments):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*COMMAND, *arguments], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")


def test_an_input_is_not_overwritten_under_another_name(cli, file):
    # A hard link is what a name in another case is, on a disk that ignores case.
    path = file(STREET.read_bytes(), "network.csv")
    path.with_name("NETWORK.json").hardlink_to(path)
    answer = cli("solve", path, "-o", "NETWORK.json")
    assert (answer.status, path.read_bytes()) == (2, STREET.read_bytes())
    assert "already reads or writes" in answer.err


@pytest.mark.parametrize("ignores_case", [True, False])
def test_two_outputs_that_differ_in_case_clash_only_where_the_disk_ignores_it(cli, monkeypatch, ignores_case):
    exists = Path.exists
    monkeypatch.setattr(Path, "exists", lambda path: ignores_case if path.name.startswith(".DTDD") else exists(path))
    answer = cli("plan", STREET, "-o", "plan.json", "--geojson", "PLAN.json")
    assert ("already reads or writes" in answer.err) == ignores_case


def test_a_closed_pipe_for_progress_leaves_the_status_alone():
    reading, writing = os.pipe()
    os.close(reading)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    command = [*COMMAND, "paper", "--drops", "1", "--methods", "optimal"]
    done = subprocess.run(command, stdout=subprocess.DEVNULL, stderr=writing, env=environment)
    os.close(writing)
    assert done.returncode == 0
