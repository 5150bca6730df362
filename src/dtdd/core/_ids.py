"""Matching the ids that files and options refer to."""

import functools
import numbers
import unicodedata
from collections.abc import Collection
from typing import Any


def normal_form(text: str) -> str:
    """The Unicode form in which ids are compared."""
    return unicodedata.normalize("NFKC", text)


class Spelling:
    """Finds an id in whichever Unicode form it was typed: é may be one character, or e and an accent."""

    def __init__(self, ids: Collection[str]) -> None:
        self._ids = ids

    @functools.cached_property
    def _by_form(self) -> dict[str, str | None]:
        by_form: dict[str, str | None] = {}
        for name in self._ids:
            form = normal_form(name)
            by_form[form] = None if form in by_form else name  # Two ids of one form can only be matched exactly.
        return by_form

    def __call__(self, name: str) -> str:
        """The id as its owner spells it, also from a whole number. One that is not known comes back as it is."""
        text: str = as_id(name)
        if not isinstance(text, str) or text in self._ids:
            return text
        return self._by_form.get(normal_form(text)) or text


def as_id(value: Any) -> Any:
    """A whole number as the text of an id, also when pandas has made a float of it. Anything else is left alone."""
    if not isinstance(value, str | bool) and isinstance(value, numbers.Real) and value % 1 == 0:
        return str(int(value))  # type: ignore[call-overload]
    return value
