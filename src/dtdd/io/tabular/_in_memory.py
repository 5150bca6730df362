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

RawColumns = dict[str, Sequence[Any] | np.ndarray[Any, Any]]  # By header, with values of the caller's own types.
_TEXT_FIELDS = frozenset(("id", "role", "parent", "multiplexing"))
_ID_KEYS = ("id", "parent", "from", "to")
_NUMBER_TYPES = frozenset((float, int, type(None), np.float64, np.int64))


def is_table(data: Any) -> bool:
    """Whether an object is a DataFrame or a structured array."""
    return hasattr(data, "columns") or (isinstance(data, np.ndarray) and data.dtype.names is not None)


def is_in_memory(data: Any) -> bool:
    """Whether an object is a table, a mapping, a list of rows, or one column such as a GeoSeries."""
    return is_table(data) or isinstance(data, Mapping | list | tuple) or hasattr(data, "to_frame")


def as_cells(row: Mapping[Any, Any]) -> dict[str, Any]:
    """A row as a file would give it: names as text, Python's own types, and None for a blank."""
    return {str(name): as_cell(value) for name, value in row.items()}


def _would_lose_digits(series: Any) -> bool:
    """Whether a pandas column may hold whole numbers with blanks, which as an array would become floats."""
    return bool(getattr(series, "hasnans", False) and (series.dtype.kind in "iu" or series.dtype.name == "category"))


def _one_column(source: str, header: str, values: Any) -> Any:
    """A column's values as a flat array, list or tuple. Anything that is not one column is refused."""
    if hasattr(values, "columns"):
        raise InputError(f"{source}: there are two columns called {quote(header)}; remove one.")
    if isinstance(values, np.ma.MaskedArray) or _would_lose_digits(values):
        values = values.tolist()
    elif hasattr(values, "__array__"):
        values = np.asarray(values)
    is_flat = values.ndim == 1 if isinstance(values, np.ndarray) else isinstance(values, Sized)
    if not is_flat or isinstance(values, str | bytes | Mapping | set | frozenset):
        raise InputError(f"{source}: {quote(header)} is {quote(values)}; give one column, with a value for each row.")
    return values if isinstance(values, np.ndarray | list | tuple) else list(values)


def _index_columns(data: Any, headers: Iterable[str], index_header: str) -> RawColumns:
    index: Any = getattr(data, "index", None)
    names = getattr(index, "names", ())
    if list(names) == [None] and index.inferred_type == "string" and index_header not in map(key_of, headers):
        return {index_header: np.asarray(index)}
    return {name: np.asarray(index.get_level_values(i)) for i, name in enumerate(names) if isinstance(name, str)}


def _check_exact_ids(source: str, columns: RawColumns) -> None:
    for header, values in columns.items():
        if not (isinstance(values, np.ndarray) and values.dtype.kind == "f" and key_of(header) in _ID_KEYS):
            continue
        max_exact = 2.0 ** (np.finfo(values.dtype).nmant + 1)
        if (np.abs(values) > max_exact).any():
            raise InputError(
                f"{source}: {quote(header)} holds ids as floats too large to keep every digit; "
                "read that column as text."
            )


def _headers_of(data: Any) -> Any:
    if isinstance(data, Mapping):
        return data.keys()
    return data.dtype.names if isinstance(data, np.ndarray) else data.columns


def raw_columns(source: str, data: Any, index_header: str = "id") -> RawColumns:
    """The columns of a table in memory, checked for their lengths.

    A DataFrame's index counts as a column if it has a name. One of words that has none is called `index_header`.
    """
    columns = {str(header): _one_column(source, str(header), data[header]) for header in _headers_of(data)}
    for header, values in _index_columns(data, columns, index_header).items():
        columns.setdefault(header, values)
    if not columns:
        raise InputError(f"{source}: it has no columns; check that it was filled.")
    first_header = next(iter(columns))
    rows = len(columns[first_header])
    for header, values in columns.items():
        if len(values) != rows:
            raise InputError(
                f"{source}: {quote(header)} has {len(values):,} values but {quote(first_header)} has {rows:,}; give "
                "each column one for each row, with None for a blank."
            )
    if rows * len(columns) > MAX_VALUES:
        raise InputError(f"{source}: it is past the limit of {MAX_VALUES:,} values; remove unused columns.")
    _check_exact_ids(source, columns)
    return columns


def table_from_columns(source: str, columns: RawColumns) -> Table:
    """A table of these columns, whose rows messages number from 0."""
    cells = {header: [as_cell(value) for value in values] for header, values in columns.items()}
    keys = [key_of(header) for header in cells]
    rows = len(next(iter(cells.values()), ()))
    return Table(source, cells, range(rows), repeated_keys=frozenset(key for key in keys if keys.count(key) > 1))


def _plain_numbers(name: str, values: Any) -> Floats | None:
    """A column as floats, with NaN for a blank or an unlimited demand. None if it holds anything but numbers."""
    is_numeric_array = isinstance(values, np.ndarray) and values.dtype.kind in "fiu"
    if not is_numeric_array and not set(map(type, values)) <= _NUMBER_TYPES:
        return None
    try:
        numbers = np.array(values, float)
    except OverflowError:
        return None
    if name.endswith("demand_mbps"):
        numbers[numbers == math.inf] = math.nan
    return numbers


def _plain_texts(values: Any) -> list[Any] | None:
    """A column as text, with whole numbers as their digits and NaN as None. None if it holds anything else."""
    texts = values.tolist() if isinstance(values, np.ndarray) else list(values)
    types = set(map(type, texts))
    if types <= {str, type(None)}:
        return texts
    if not types <= {str, type(None), int, float}:
        return None
    for i, value in enumerate(texts):
        if type(value) is int:
            texts[i] = str(value)
        elif type(value) is float:
            if not (math.isnan(value) or value.is_integer()):
                return None
            texts[i] = None if math.isnan(value) else str(int(value))
    return texts


def plain_columns(columns: Mapping[str, Any]) -> NodeColumns | None:
    """A network's columns by the fast path, which takes only sound values under dtdd's own names.

    Returns None for anything else, which is left to the row-by-row reader.
    """
    if not {"id", "role", "parent"} <= columns.keys() <= _TEXT_FIELDS | NUMBERS:
        return None
    texts: dict[str, Any] = {}
    numbers: dict[str, Any] = {}
    for name, values in columns.items():
        plain = _plain_texts(values) if name in _TEXT_FIELDS else _plain_numbers(name, values)
        if plain is None:
            return None
        if name in _TEXT_FIELDS:
            texts[name] = plain
        else:
            numbers[name] = plain
    if None in texts["id"]:
        return None
    return sound_columns(texts["id"], texts["role"], texts["parent"], numbers, texts.get("multiplexing", ()))
