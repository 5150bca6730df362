"""Tables that are already in memory: a DataFrame, a mapping of names to arrays, or a structured array."""

import math
from collections.abc import Mapping, Sequence, Sized
from typing import Any

import numpy as np

from dtdd.files._table import Table, key_of
from dtdd.model._arrays import Floats
from dtdd.model._column_checks import NUMBERS, sound_columns
from dtdd.model._columns import Columns
from dtdd.model._errors import InputError, quote
from dtdd.model._limits import MAX_VALUES

Given = dict[str, Sequence[Any] | np.ndarray[Any, Any]]
_TEXTS = frozenset(("id", "role", "parent", "multiplexing"))
_NUMBER_TYPES = frozenset((float, int, type(None), np.float64, np.int64))
_NOT_AVAILABLE = frozenset(("NAType", "NaTType", "MaskedConstant"))


def is_table(data: Any) -> bool:
    return hasattr(data, "columns") or (isinstance(data, np.ndarray) and data.dtype.names is not None)


def _column(source: str, name: str, values: Any) -> Any:
    if isinstance(values, np.ma.MaskedArray):
        values = values.tolist()
    elif hasattr(values, "__array__"):
        values = np.asarray(values)
    is_flat = values.ndim == 1 if isinstance(values, np.ndarray) else isinstance(values, Sized)
    if not is_flat or isinstance(values, str | bytes | Mapping | set | frozenset):
        raise InputError(f"{source}: {quote(name)} is {quote(values)}; give one column, with a value for each row.")
    return values if isinstance(values, np.ndarray | list | tuple) else list(values)


def columns_in(source: str, data: Any) -> Given:
    """A DataFrame's index counts as a column if it has a name."""
    names = data if isinstance(data, Mapping) else data.dtype.names if isinstance(data, np.ndarray) else data.columns
    given = {str(name): _column(source, str(name), data[name]) for name in names}
    if isinstance(name := getattr(getattr(data, "index", None), "name", None), str):
        given.setdefault(name, np.asarray(data.index))
    first, rows = next(((name, len(values)) for name, values in given.items()), ("", 0))
    for name, values in given.items():
        if len(values) != rows:
            raise InputError(
                f"{source}: {quote(name)} has {len(values):,} values but {quote(first)} has {rows:,}; give each "
                "column one for each row, with None for a blank."
            )
    if rows * len(given) > MAX_VALUES:
        raise InputError(f"{source}: it is past the limit of {MAX_VALUES:,} values; remove unused columns.")
    return given


def as_cell(value: Any) -> Any:
    """As a file's reader would give it: Python's own types, with None for every kind of blank."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    is_blank = math.isnan(value) if isinstance(value, float) else type(value).__name__ in _NOT_AVAILABLE
    return None if is_blank else value


def table_of(source: str, given: Given) -> Table:
    """Rows are named by their positions, from 0."""
    columns = {name: [as_cell(value) for value in values] for name, values in given.items()}
    keys = [key_of(name) for name in columns]
    rows = len(next(iter(columns.values()), ()))
    return Table(source, columns, range(rows), repeated=frozenset(key for key in keys if keys.count(key) > 1))


def _numbers(name: str, values: Any) -> Floats | None:
    is_array = isinstance(values, np.ndarray) and values.dtype.kind in "fiu"
    if not is_array and not set(map(type, values)) <= _NUMBER_TYPES:
        return None
    try:
        numbers = np.array(values, float)
    except OverflowError:
        return None
    if name.endswith("demand_mbps"):
        numbers[numbers == math.inf] = math.nan
    return numbers


def _texts(values: Any) -> list[Any] | None:
    """Whole numbers become their digits, and NaN becomes None."""
    texts = values.tolist() if isinstance(values, np.ndarray) else list(values)
    kinds = set(map(type, texts))
    if kinds <= {str, type(None)}:
        return texts
    if not kinds <= {str, type(None), int, float}:
        return None
    for i, value in enumerate(texts):
        if type(value) is int:
            texts[i] = str(value)
        elif type(value) is float:
            if not (math.isnan(value) or value.is_integer()):
                return None
            texts[i] = None if math.isnan(value) else str(int(value))
    return texts


def plain_columns(given: Mapping[str, Any]) -> Columns | None:
    """The quick way in, for sound columns under dtdd's own names. Anything else is left to the reader of tables."""
    if not {"id", "role", "parent"} <= given.keys() <= _TEXTS | NUMBERS:
        return None
    texts, numbers = {}, {}
    for name, values in given.items():
        if name in _TEXTS and (words := _texts(values)) is not None:
            texts[name] = words
        elif name in NUMBERS and (figures := _numbers(name, values)) is not None:
            numbers[name] = figures
        else:
            return None
    if None in texts["id"]:
        return None
    return sound_columns(texts["id"], texts["role"], texts["parent"], numbers, texts.get("multiplexing", ()))
