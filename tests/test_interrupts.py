"""Long jobs show progress, and stop on a signal without leaving files behind."""

import logging
import os
import signal
import subprocess
import sys

import pytest
from support import STREET, heed_ctrl_c

import dtdd
from dtdd.runtime import _progress

# A command whose second output never comes. Key stretching stands for a library call that Python cannot break into.
STUCK = """if True:
    import hashlib, sys, time
    import dtdd
    from dtdd.cli import _app, _watchdog

    def write_report(*_):
        print("writing", flush=True)
        time.sleep(600) if how == "python" else hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1)

    how = sys.argv.pop(1)
    _watchdog._MAX_SILENCE_S = 0.3
    dtdd.write_report = write_report
    _app.main()
"""


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such signals")
@pytest.mark.parametrize("how", ["python", "library"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_stuck_command_says_so_and_stops_with_nothing_left(tmp_path, how, number):
    command = [sys.executable, "-c", STUCK, how, "solve", STREET, "-o", "s.json", "--report", "r.html"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, cwd=tmp_path, text=True, preexec_fn=heed_ctrl_c, **pipes) as process:
        try:
            assert "writing\n" in process.stdout
            assert process.stdout.readline().startswith("Still working, after ")
            assert [path.suffix for path in tmp_path.iterdir()] == [".partial"]
            process.send_signal(number)
            assert process.wait(60) == 128 + number
            assert "Traceback" not in process.stdout.read()
        finally:
            process.kill()
    assert list(tmp_path.iterdir()) == []


@pytest.mark.filterwarnings("ignore::dtdd.DtddWarning")
def test_simulations_routing_and_draws_report_progress(monkeypatch, caplog):
    monkeypatch.setattr(_progress, "_INTERVAL_S", 0.0)
    with caplog.at_level(logging.INFO, "dtdd"):
        dtdd.simulate(dtdd.load(STREET), seconds=0.01)
        dtdd.plan(dtdd.example("sites.csv"), ues=5, draws=2, coupling="none", effort=0.01)
    labels = {message.partition(":")[0] for message in caplog.messages if message.endswith("%.")}
    assert labels == {"Simulating", "Choosing parents", "Planning for other seeds"}
