"""flows.csv is the same whoever computes it, and whatever interrupts them."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import pytest
from support import COMMAND, heed_ctrl_c

import dtdd

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

SCENARIO = 'drops = 40\nmethods = ["optimal", "static-best", "logged.py:logged"]\n[sweep]\nrelays = [1, 2]\n'
# Logs who ran each drop, and holds the 41st and later ones for as long as the file `hold` exists.
LOGGED = """
import os, time
from pathlib import Path

def logged(network, slots):
    with open(log := Path(__file__).with_name("calls"), "a") as file:
        print(os.getpid(), file=file)
    while len(log.read_text().split()) > 40 and log.with_name("hold").exists():
        time.sleep(0.02)
    time.sleep(0.02)
    return {name: "TTTTTRRRRR" if name == "donor" else "RRRRRTTTTT" for name in network.stations}
"""


def prepared(folder):
    (folder / "logged.py").write_text(LOGGED)
    (folder / "calls").touch()
    (folder / "s.toml").write_text(SCENARIO)
    return folder / "s.toml"


def calls(folder):
    return [int(pid) for pid in (folder / "calls").read_text().split()]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextmanager
def started(*command, **options):
    options |= {"stdout": subprocess.DEVNULL, "start_new_session": True, "preexec_fn": heed_ctrl_c}
    with subprocess.Popen([*map(str, command)], **options) as child:
        try:
            yield child
        finally:
            child.kill()


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("one-job")
    dtdd.study(prepared(folder), folder / "out", jobs=1)
    assert set(calls(folder)) == {os.getpid()}
    return (folder / "out" / "flows.csv").read_bytes()


def test_two_jobs(expected, tmp_path):
    dtdd.study(prepared(tmp_path), tmp_path / "out", jobs=2)
    assert set(calls(tmp_path)) - {os.getpid()}
    assert (tmp_path / "out" / "flows.csv").read_bytes() == expected


@pytest.mark.parametrize(("victim", "status"), [("command", -signal.SIGKILL), ("ctrl-c", 130), ("worker", 1)])
def test_an_interrupted_run_resumes(victim, status, expected, tmp_path):
    scenario, out = prepared(tmp_path), tmp_path / "out"
    (tmp_path / "hold").touch()
    with started(*COMMAND, "study", scenario, "--out", out, "--jobs", 2, stderr=subprocess.PIPE) as child:
        wait_for(lambda: len(calls(tmp_path)) >= 41)
        if victim == "ctrl-c":
            os.killpg(child.pid, signal.SIGINT)
        else:
            os.kill(child.pid if victim == "command" else calls(tmp_path)[-1], signal.SIGKILL)
        errors = child.communicate(timeout=60)[1]  # This returns only once the workers have gone too.
    assert (child.returncode, b"Traceback" in errors) == (status, False), errors
    assert not (out / "flows.csv").exists()
    (tmp_path / "hold").unlink()
    (tmp_path / "calls").write_text("")
    dtdd.study(scenario, out, jobs=1)
    assert 38 <= len(calls(tmp_path)) < 80
    assert (out / "flows.csv").read_bytes() == expected


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two worker processes on loopback."""
    dask, listing = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    shared = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with ExitStack() as stack:
        stack.enter_context(started(*dask, "scheduler", *shared, "--port", 0, "--scheduler-file", listing))
        wait_for(lambda: listing.exists() and listing.read_text().rstrip().endswith("}"))
        address = json.loads(listing.read_text())["address"]
        worker = (*dask, "worker", address, *shared, "--nthreads", 1, "--no-nanny", "--local-directory", tmp_path)
        yield address, {stack.enter_context(started(*worker)).pid for _ in range(2)}


@pytest.mark.parametrize("kill", [False, True])
def test_a_dask_cluster(kill, cluster, expected, tmp_path):
    (address, workers), scenario = cluster, prepared(tmp_path)
    (tmp_path / "hold").touch()
    with started(*COMMAND, "study", scenario, "--out", tmp_path / "out", "--cluster", address) as child:
        wait_for(lambda: len(calls(tmp_path)) >= 41)
        if kill:
            os.kill(calls(tmp_path)[-1], signal.SIGKILL)
        (tmp_path / "hold").unlink()
        assert child.wait(120) == 0
    assert set(calls(tmp_path)) <= workers
    assert (len(calls(tmp_path)) > 80) == kill
    assert (tmp_path / "out" / "flows.csv").read_bytes() == expected
