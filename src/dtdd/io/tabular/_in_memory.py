"""Tables that are already in memory: a DataFrame, a mapping of names to arrays, or a structured array."""

import math
from collections.abc import Iterable, Mapping, Sequence, Sized
from typing import Any

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import InputError, quote
from dtdd.core._limits import MAX_VALUES
from dtdd.core._tables import as_cell
from dtdd.io.tabular._table import Table, key_of
from dtdd.model.network._column_checks import NUMBERS, sound_columns
from dtdd.model.network._columns import NodeColumns

Given = dict[str, Sequence[Any] | np.ndarray[Any, Any]]
_TEXTS = frozenset(("id", "role", "parent", "multiplexing"))
_ID_KEYS = ("id", "parent", "from", "to")
_NUMBER_TYPES = frozenset((float, int, type(None), np.float64, np.int64))


def is_table(data: Any) -> bool:
    return hasattr(data, "columns") or (isinstance(data, np.ndarray) and data.dtype.names is not None)


def is_in_memory(data: Any) -> bool:
    """A table of any of those kinds, a list of rows, or one column such as a GeoSeries."""
    return is_table(data) or isinstance(data, Mapping | list | tuple) or hasattr(data, "to_frame")


def _has_wide_ids(series: Any) -> bool:
    """As an array, pandas's whole numbers with blanks would become floats, and lose digits."""
    return bool(series.dtype.kind in "iu" or series.dtype.name == "category")


def cells_of(row: Mapping[Any, Any]) -> dict[str, Any]:
    return {str(name): as_cell(value) for name, value in row.items()}


def _column(source: str, name: str, values: Any) -> Any:
    if hasattr(values, "columns"):
        raise InputError(f"{source}: there are two columns called {quote(name)}; remove one.")
    if isinstance(values, np.ma.MaskedArray) or (getattr(values, "hasnans", False) and _has_wide_ids(values)):
        values = values.tolist()
    elif hasattr(values, "__array__"):
        values = np.asarray(values)
    is_flat = values.ndim == 1 if isinstance(values, np.ndarray) else isinstance(values, Sized)
    if not is_flat or isinstance(values, str | bytes | Mapping | set | frozenset):
        raise InputError(f"{source}: {quote(name)} is {quote(values)}; give one column, with a value for each row.")
    return values if isinstance(values, np.ndarray | list | tuple) else list(values)


def _index_columns(data: Any, heads: Iterable[str], unnamed: str) -> Given:
    index: Any = getattr(data, "index", None)
    names = getattr(index, "names", ())
    if list(names) == [None] and index.inferred_type == "string" and unnamed not in map(key_of, heads):
        return {unnamed: np.asarray(index)}
    return {name: np.asarray(index.get_level_values(i)) for i, name in enumerate(names) if isinstance(name, str)}


def columns_in(source: str, data: Any, unnamed: str = "id") -> Given:
    """A DataFrame's index counts as a column if it has a name. One of words that has none is called `unnamed`."""
    names = data if isinstance(data, Mapping) else data.dtype.names if isinstance(data, np.ndarray) else data.columns
    given = {str(name): _column(source, str(name), data[name]) for name in names}
    for name, values in _index_columns(data, given, unnamed).items():
        given.setdefault(name, values)
    if not given:
        raise InputError(f"{source}: it has no columns; check that it was filled.")
    first, rows = next((name, len(values)) for name, values in given.items())
    for name, values in given.items():
        if len(values) != rows:
            raise InputError(
                f"{source}: {quote(name)} has {len(values):,} values but {quote(first)} has {rows:,}; give each "
                "column one for each row, with None for a blank."
            )
    if rows * len(given) > MAX_VALUES:
        raise InputError(f"{source}: it is past the limit of {MAX_VALUES:,} values; remove unused columns.")
    _check_exact_ids(source, given)
    return given


def table_of(source: str, given: Given) -> Table:
    """Rows are named by their positions, from 0."""
    columns = {name: [as_cell(value) for value in values] for name, values in given.items()}
    keys = [key_of(name) for name in columns]
    rows = len(next(iter(columns.values()), ()))
    return Table(source, columns, range(rows), repeated=frozenset(key for key in keys if keys.count(key) > 1))


def _check_exact_ids(source: str, given: Given) -> None:
    for name, values in given.items():
        is_float = isinstance(values, np.ndarray) and values.dtype.kind == "f"
        if is_float and key_of(name) in _ID_KEYS and (np.abs(values) > 2.0 ** (np.finfo(values.dtype).nmant + 1)).any():  # type: ignore[union-attr]
            raise InputError(
                f"{source}: {quote(name)} holds ids as floats too large to keep every digit; read that column as text."
            )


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


def plain_columns(given: Mapping[str, Any]) -> NodeColumns | None:
    """The quick way in, for sound columns under dtdd's own names. Anything else is left to the reader of tables."""
    if not {"id", "role", "parent"} <= given.keys() <= _TEXTS | NUMBERS:
        return None
    texts = {}
    numbers = {}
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
