"""The name under which a kernel is cached, and whether it is there. Finding out does not wait for numba to load."""

import functools
import hashlib
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

_USERS_CACHES = ("~/.cache/numba", "$XDG_CACHE_HOME/numba", "~/Library/Caches/numba", "$LOCALAPPDATA/numba/Cache")


@functools.cache
def _source(module: str) -> bytes:
    """A module's source. That of a package is all its files."""
    path = Path(__file__).parents[3].joinpath(*module.split("."))
    return b"".join(map(Path.read_bytes, sorted(path.glob("*.py")) if path.is_dir() else [path.with_suffix(".py")]))


@functools.cache
def _imports(module: str) -> list[str]:
    return [name.decode() for name in re.findall(rb"\nfrom (dtdd\.\S+) import", _source(module))]


@functools.cache
def _digest(module: str) -> str:
    """A digest of a module's source and of all of ours that it imports, however indirectly."""
    modules = [module, "dtdd.runtime.jit._numba", "dtdd.runtime.jit._shortcuts"]
    for name in modules:
        modules += [imported for imported in _imports(name) if imported not in modules]
    return hashlib.sha256(b"".join(map(_source, sorted(modules)))).hexdigest()[:12]


def cache_name(function: Callable[..., Any]) -> str:
    """A kernel's name with a digest of its sources. Numba names its cache after it, and would miss a callee's edits."""
    return f"{function.__name__}_{_digest(function.__module__)}"


def is_cached(function: Callable[..., Any]) -> bool:
    """Whether numba has a kernel on disk. A wrong no costs a moment of Python before the cache is found."""
    source = Path(function.__code__.co_filename)
    name = f"{source.stem}.{cache_name(function)}-*.py{sys.version_info.major}{sys.version_info.minor}.nbi"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return any(Path(chosen).glob(f"kernels_*/{name}"))
    folders = (Path(os.path.expanduser(os.path.expandvars(folder))) for folder in _USERS_CACHES)  # noqa: PTH111
    return any(source.parent.glob(f"__pycache__/{name}")) or any(
        any(folder.glob(f"kernels_*/{name}")) for folder in folders
    )
