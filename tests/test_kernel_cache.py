"""A damaged kernel cache is found, and heals."""

import os
import subprocess
import sys

import pytest

CALL = """if True:
    import numpy as np
    from dtdd.runtime.jit._numba import compiled_form
    from dtdd.scheduling.isolated.kernels._interleave import interleaving
    order = interleaving(np.array([-1]), np.array([[4, 4, 8, 8]], np.uint8), np.zeros(4, np.int64))
    print(compiled_form(interleaving).stats.cache_misses.total(), order.tolist())
"""


@pytest.mark.parametrize(("public_only", "ending"), [("0", "nbc"), ("1", "nbi")])
def test_a_cached_kernel_with_zeros_inside_is_compiled_again(tmp_path, public_only, ending):
    def compiles_and_answer():
        settings = {"NUMBA_CACHE_DIR": str(tmp_path), "DTDD_PUBLIC_ONLY": public_only, "DTDD_KERNELS": "compiled"}
        return subprocess.check_output([sys.executable, "-c", CALL], env=os.environ | settings, text=True).split(" ", 1)

    _, answer = compiles_and_answer()
    (path,) = tmp_path.rglob(f"*interleaving_*.{ending}")
    content = bytearray(path.read_bytes())
    length = min(4096, len(content) // 2)
    content[200 : 200 + length] = bytes(length)
    path.write_bytes(content)
    assert compiles_and_answer() == ["1", answer]
    assert compiles_and_answer() == ["0", answer]
