"""A digest of all that a user's function depends on, so that a changed one does not resume old results.

It covers the function's code, what is bound to it, and the globals that it names, and follows those into the
user's other functions, classes and modules. Installed libraries count by name. Files that the function opens as
it runs are beyond it.
"""

import functools
import hashlib
import inspect
import sys
import sysconfig
import types
from collections.abc import Callable, Iterator, Mapping, Set
from pathlib import Path
from typing import Any

import numpy as np

import dtdd
from dtdd.core._options import Options
from dtdd.model.network._forest import Forest
from dtdd.studies._public_digests import CLASS_NAMES, FOREST_ATTRIBUTES, LATER_FIELDS, PUBLIC_DIGESTS

_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")})
_MAX_DEPTH = 100


def _is_library(module_name: object) -> bool:
    module = sys.modules.get(str(module_name))
    file = getattr(module, "__file__", None)
    if file is None:
        return module_name in sys.builtin_module_names or getattr(module, "__spec__", None) is not None
    is_installed = file.startswith(_LIBRARIES) or "site-packages" in Path(file).parts
    return is_installed or str(module_name).partition(".")[0] == "dtdd"


def _name_in_dtdd(value: object) -> str | None:
    """The name of one of dtdd's public functions, which outlasts its module and its decorators."""
    if isinstance(value, types.FunctionType) and str(value.__module__).startswith("dtdd."):
        is_public = value.__name__ in dtdd.__all__ and getattr(dtdd, value.__name__) is value
        return value.__name__ if is_public else None
    return None


def _class_name(kind: type) -> str:
    return CLASS_NAMES.get(kind.__name__, kind.__name__) if kind.__module__.startswith("dtdd.") else kind.__name__


def _names_in(code: types.CodeType) -> set[str]:
    inner = (_names_in(constant) for constant in code.co_consts if isinstance(constant, types.CodeType))
    return set(code.co_names).union(*inner)


def _source_of(function: types.FunctionType) -> Any:
    """The text where there is any, since bytecode differs between versions of Python."""
    try:
        is_alone = function.__code__.co_name != "<lambda>"  # A line can hold several.
        text = inspect.getsource(function.__code__) if is_alone else None
    except (OSError, TypeError):
        text = None
    return (text, function.__code__.co_consts) if text else function.__code__


def _cell_contents(function: Any) -> Iterator[Any]:
    for cell in getattr(function, "__closure__", None) or ():
        try:
            yield cell.cell_contents
        except ValueError:  # Not yet assigned.
            yield None


def _function_parts(function: types.FunctionType) -> list[Any]:
    bound = [function.__defaults__, function.__kwdefaults__, vars(function), list(_cell_contents(function))]
    if _is_library(function.__globals__.get("__name__")):  # A library's wrapper may still hold the user's values.
        return [
            function.__module__,
            function.__qualname__,
            bound if "<locals>" in function.__code__.co_qualname else None,
        ]
    names = sorted(name for name in _names_in(function.__code__) if not name.startswith("__"))
    return [
        _source_of(function),
        bound,
        {name: function.__globals__[name] for name in names if name in function.__globals__},
    ]


def _released_state(value: Forest | Options, state: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes of one of dtdd's objects, under the names that digests know, less later ones at their defaults."""
    if isinstance(value, Forest):
        return {FOREST_ATTRIBUTES.get(name, name): item for name, item in state.items()}
    later = LATER_FIELDS.get(type(value).__name__, ())
    return {name: item for name, item in state.items() if name not in later or item != getattr(type(value), name)}


def _parts(value: Any) -> list[Any]:
    """What a value that is not plain is made of."""
    if isinstance(value, types.FunctionType):
        return _function_parts(value)
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.ModuleType | type):
        if _is_library(value.__module__ if isinstance(value, type) else value.__name__):
            return [_class_name(value) if isinstance(value, type) else value.__name__]
        members = {
            name: member
            for name, member in vars(value).items()
            if not name.startswith("__") or isinstance(member, types.FunctionType)
        }
        return [members, getattr(value, "__bases__", None)]
    if isinstance(value, property):
        return [value.fget]
    if wrapped := getattr(value, "__wrapped__", None):  # A static method, or a cached or compiled function.
        return [wrapped]
    if isinstance(value, np.ndarray):
        return [str(value.dtype), value.shape, value.tolist() if value.dtype.hasobject else value.tobytes()]
    if isinstance(value, Mapping):
        return [part for item in value.items() for part in item]
    if isinstance(value, list | tuple):
        return list(value)
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:  # A lock or an open file, whose class may raise anything.
        return [type(value), getattr(value, "__dict__", None)]
    if isinstance(value, Forest | Options):
        reduced = (*reduced[:2], _released_state(value, reduced[2]), *reduced[3:])
    return (
        [reduced]
        if isinstance(reduced, str)
        else [list(part) if isinstance(part, Iterator) else part for part in reduced]
    )


class _Hasher:
    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, bytes]] = {}  # Holding each value keeps its id its own.

    def __call__(self, value: Any, depth: int = 0) -> bytes:
        if isinstance(value, bytes):
            return hashlib.sha256(value).digest()
        if value is None or type(value) in (str, int, float, complex, bool):
            return hashlib.sha256(ascii(hex(value) if type(value) is int else value).encode()).digest()
        if name := _name_in_dtdd(value):
            return bytes.fromhex(PUBLIC_DIGESTS[name]) if name in PUBLIC_DIGESTS else self(f"dtdd.{name}")
        if id(value) not in self._known and depth < _MAX_DEPTH:
            self._known[id(value)] = value, b"a cycle"
            parts = [self(part, depth + 1) for part in (value if isinstance(value, Set) else _parts(value))]
            joined = b"".join(sorted(parts) if isinstance(value, Set) else parts)
            self._known[id(value)] = value, hashlib.sha256(_class_name(type(value)).encode() + joined).digest()
        return self._known.get(id(value), (value, b"too deep"))[1]


def digest(function: Callable[..., Any]) -> str:
    """A short hash of a user's function and all that it depends on."""
    return _Hasher()(function).hex()[:12]


def first_release_digest(function: Any) -> str | None:
    """What the first release recorded. None if it overlooked a value that is bound to this function."""
    bound = [*getattr(function, "args", ()), *getattr(function, "keywords", {}).values()]
    function = getattr(function, "func", function)
    bound += [*(getattr(function, "__defaults__", None) or ()), *getattr(function, "__dict__", {}).values()]
    bound += _cell_contents(function)
    if not all(value is None or isinstance(value, str | int | float) for value in bound):
        return None
    try:
        code = inspect.getsource(function if inspect.isroutine(function) else type(function))
    except (OSError, TypeError, ValueError):
        compiled = getattr(function, "__code__", None)
        code = compiled.co_code.hex() if compiled else ""
        bound += compiled.co_consts if compiled else ()
    values = [value for value in bound if isinstance(value, str | int | float)]
    return hashlib.sha256(repr((code, values)).encode()).hexdigest()[:12]
