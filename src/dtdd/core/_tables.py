"""Tables as columns, and results that become a tuple of objects only when someone reads them as one."""

import math
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from typing import Any, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
ColumnTable = dict[str, NDArray[Any]]
_IN_FILES = {"sender": "from", "receiver": "to", "traffic_class": "class"}
_NOT_AVAILABLE = frozenset(("NAType", "NaTType", "MaskedConstant"))


class LazyTuple(Sequence[T]):
    """A tuple that is built when it is first read."""

    def __init__(self, build: Callable[[], tuple[T, ...]]) -> None:
        self._build = build
        self._built: tuple[T, ...] | None = None

    @property
    def _items(self) -> tuple[T, ...]:
        if self._built is None:
            self._built = self._build()
        return self._built

    @overload
    def __getitem__(self, index: int) -> T: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[T, ...]: ...
    def __getitem__(self, index: int | slice) -> T | tuple[T, ...]:
        return self._items[index]

    def __len__(self) -> int:
        return len(self._items)

    def __iter__(self) -> Iterator[T]:
        return iter(self._items)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and self._items == tuple(other)

    def __repr__(self) -> str:
        return repr(self._items)

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (self._items,)


class LazyRows(LazyTuple[T]):
    """Rows that can also be read as columns. `table` makes those afresh on each call, so its caller may change them."""

    def __init__(self, table: Callable[[], ColumnTable], items_of: Callable[[ColumnTable], tuple[T, ...]]) -> None:
        super().__init__(lambda: items_of(table()))
        self.table = table


def objects_of(values: Sequence[Any]) -> NDArray[Any]:
    """The values as a one-dimensional array of objects, even if they are sequences themselves."""
    return np.fromiter(values, object, len(values))


def as_cell(value: Any) -> Any:
    """A value as a file's reader would give it: of Python's own type, with None for every kind of blank."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    is_blank = math.isnan(value) if isinstance(value, float) else type(value).__name__ in _NOT_AVAILABLE
    return None if is_blank else value


def _column_of(cells: Sequence[Any]) -> NDArray[Any]:
    kinds = {float if kind is np.float64 else kind for kind in set(map(type, cells))}
    if kinds in ({bool}, {int}):
        return np.array(cells)
    return np.array(cells, float) if kinds <= {int, float, type(None)} else objects_of(cells)


def table_of_rows(heads: Sequence[str], rows: Iterable[Sequence[Any]], texts: Container[str] = ()) -> ColumnTable:
    """A table from rows.

    A blank is NaN among numbers, and None otherwise. A column that is all blank is numbers, unless `texts` names it.
    """
    columns = list(zip(*rows, strict=True)) or [()] * len(heads)
    return {
        head: objects_of(cells) if head in texts else _column_of(cells)
        for head, cells in zip(heads, columns, strict=True)
    }


def table_of_items(kind: Any, items: Iterable[Any], without: Container[str] = ()) -> ColumnTable:
    """A table from dataclasses or named tuples of one kind, with the columns named as in files."""
    fields = {name: str(hint) for name, hint in kind.__annotations__.items() if name not in without}
    heads = {name: _IN_FILES.get(name, name) for name in fields}
    texts = [heads[name] for name, hint in fields.items() if "str" in hint]
    return table_of_rows(list(heads.values()), ([getattr(item, name) for name in fields] for item in items), texts)
