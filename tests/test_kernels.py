"""Kernels give the same answers as Python and compiled, and are compiled only when that pays."""

import json
import os
import subprocess
import sys

import kernel_jobs
import numpy as np
import pytest
from support import COMMAND, ROOT, STREET

from dtdd.runtime.jit import _decorators


def run(*command, **settings):
    paths = os.pathsep.join(str(ROOT / name) for name in ("tests", "benchmarks"))
    environment = os.environ | {"PYTHONPATH": paths, "DTDD_KERNELS": "auto"} | settings
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_python_and_machine_code_agree_to_the_last_digit():
    as_python = json.loads(run(sys.executable, kernel_jobs.__file__, "15", DTDD_KERNELS="python").stdout)
    for name, compiled in kernel_jobs.answers(15).items():
        assert as_python[name] == compiled, name


def test_a_first_small_solve_compiles_nothing(tmp_path, cli):
    done = run(*COMMAND, "solve", STREET, "--json", NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    assert (done.stderr, list(tmp_path.iterdir())) == ("", [])
    assert done.stdout == cli("solve", STREET, "--json").out


GROWING = """if True:
    import signal, sys, threading
    import numpy as np
    import dtdd.runtime._interrupts, dtdd.runtime.jit._decorators
    from dtdd.scheduling.isolated.kernels._interleave import interleaving
    arguments = np.array([-1]), np.array([[4, 4, 8, 8]], np.uint8), np.zeros(4, np.int64)
    first, calls = interleaving(*arguments), 1
    dtdd.runtime.jit._decorators._patience_left_s = 0.05
    while "numba" not in sys.modules:
        last, calls = interleaving(*arguments), calls + 1
    print(calls, first.tolist() == interleaving(*arguments).tolist(), "dtdd.runtime.jit._shortcuts" in sys.modules)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
    try:
        while True:
            dtdd.runtime._interrupts.interruptible(interleaving)(*arguments)
    except KeyboardInterrupt:
        pass
"""


@pytest.mark.parametrize("public_only", ["0", "1"])
def test_repeated_calls_are_compiled_cached_and_heed_ctrl_c(tmp_path, public_only):
    settings = {"NUMBA_CACHE_DIR": str(tmp_path), "DTDD_PUBLIC_ONLY": public_only}
    calls, is_same, has_shortcuts = run(sys.executable, "-c", GROWING, **settings).stdout.split()
    assert (int(calls) > 10, is_same, has_shortcuts) == (True, "True", str(public_only == "0"))
    (cached,) = tmp_path.rglob("*interleaving_*.nbi")
    assert run(sys.executable, "-c", GROWING, **settings).stdout.split()[:2] == ["1", "True"]
    if public_only == "0":
        cached.write_bytes(cached.read_bytes()[:40])
        assert "True" in run(sys.executable, "-c", GROWING, **settings).stdout


def test_a_call_that_is_given_up_leaves_its_arguments_as_they_were(monkeypatch):
    @_decorators.inner
    def count_up(values):
        for i in range(len(values)):
            values[i] += 1

    def for_ever(pair, stop):
        stop[0] = 1
        while True:
            count_up(pair[1])

    monkeypatch.setattr(_decorators, "_patience_left_s", 0.01)
    values, stop = np.zeros(3), np.zeros(1)
    with pytest.raises(_decorators._OutOfPatienceError):
        _decorators._as_python(for_ever, ((5, values), stop))
    assert (values.tolist(), stop.tolist()) == ([0, 0, 0], [1])


def test_the_command_compiles_a_part(cli):
    assert cli("compile", "simulate").out.startswith("simulate: ready")
    assert "solve" in cli("compile", "solver").err
