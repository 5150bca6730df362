"""NumPy's scalars become Python's on the way in. They would wrap round, lose digits, and fail to save as JSON."""

import functools
import sys
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


def _scalar(value: Any) -> Any:
    numpy = sys.modules.get("numpy")  # If it is not loaded there are none, and `--help` need not wait for it.
    if not (numpy and isinstance(value, numpy.generic)):
        return value
    return float(str(value)) if isinstance(value, numpy.floating) else value.item()  # float32's 0.1 is to be 0.1.


def native(value: Any) -> Any:
    """A value with Python's numbers in place of NumPy's, at any depth. An array or a range becomes a list."""
    if isinstance(value, Mapping):
        return {name: native(item) for name, item in value.items()}
    is_listed = type(value) in (list, range) or getattr(value, "ndim", 0) == 1
    return [native(item) for item in value] if is_listed else _scalar(value)


def make_fields_native(settings: Any) -> None:
    """Put Python's numbers in place of NumPy's in the fields of a frozen dataclass."""
    vars(settings).update({name: _scalar(value) for name, value in vars(settings).items()})


def with_native_arguments(function: Callable[P, T]) -> Callable[P, T]:
    """Decorate a function so that it gets Python's numbers where its caller passes NumPy's."""

    @functools.wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        return function(*map(_scalar, arguments), **{name: _scalar(value) for name, value in keywords.items()})

    return call
