"""Results that are kept as columns, and become a tuple of objects only when someone reads them as one."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
Table = dict[str, NDArray[Any]]


class Lazy(Sequence[T]):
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


class Rows(Lazy[T]):
    """`table` works the columns out afresh on each call, so that its caller may keep and change them."""

    def __init__(self, table: Callable[[], Table], items_of: Callable[[Table], tuple[T, ...]]) -> None:
        super().__init__(lambda: items_of(table()))
        self.table = table


def objects_of(values: Sequence[Any]) -> NDArray[Any]:
    """One-dimensional, whatever the values are."""
    return np.fromiter(values, object, len(values))
