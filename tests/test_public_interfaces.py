"""Without the private interfaces of numba and Python, everything still compiles, caches and answers the same."""

import os
import subprocess
import sys

from pytest import approx
from support import STREET

import dtdd

SCRIPT = """if True:
    import signal, sys, threading
    import dtdd, dtdd._interrupts
    network = dtdd.load(sys.argv[1])
    print(dtdd.solve(network).utility)
    assert "dtdd._jit_shortcuts" not in sys.modules and dtdd._interrupts._SIGNAL is signal
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
    try:
        while True:
            dtdd.solve(network)
    except KeyboardInterrupt:
        pass
"""


def test_the_public_fallbacks_give_the_same_answer_keep_a_cache_and_heed_ctrl_c(tmp_path):
    environment = os.environ | {"DTDD_PUBLIC_ONLY": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", SCRIPT, STREET], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == approx(dtdd.solve(dtdd.load(STREET)).utility)
    assert list(tmp_path.rglob("*search_*.nbc"))
