"""How a message names an option: by its keyword in Python, and by its flag on the command line."""

import json
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

_flags: ContextVar[Mapping[str, str] | None] = ContextVar("flags", default=None)
_MAX_VALUE_LENGTH = 70


@contextmanager
def naming_flags(flags: Mapping[str, str] | None) -> Iterator[None]:
    """Have messages name options by these flags, given by keyword. None goes back to keywords, as a file has them."""
    token = _flags.set(flags)
    try:
        yield
    finally:
        _flags.reset(token)


def _tidy(value: object) -> str:
    """Column headers match whatever their spacing, so a line break in one need not be typed."""
    return " ".join(str(value)[:_MAX_VALUE_LENGTH].split())


def _as_typed(flag: str, value: object) -> str:
    if value is True:
        return flag
    if isinstance(value, Mapping):
        return " ".join(f"{flag} {shlex.quote(f'{_tidy(key)}={_tidy(item)}')}" for key, item in value.items())
    items = value if isinstance(value, list) else [value]
    return " ".join(f"{flag} {shlex.quote(_tidy(item))}" for item in items)


def _as_python(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_as_python(key)}: {_as_python(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_as_python, value))}]"
    return json.dumps(_tidy(value), ensure_ascii=False) if isinstance(value, str) else repr(value)


def spelt(keyword: str, value: object = None, *, placeholder: str | None = None) -> str:
    """An option as its user would write it: `--ue-radius-m 80` or `ue_radius_m=80`.

    value: what to set it to, if the message suggests that. True stands for a switch.
    placeholder: in place of a value, a word that stands for one, as N does in `--ues N` or `ues=N`.
    """
    flag = (_flags.get() or {}).get(keyword)
    if placeholder is not None:
        return f"{flag} {placeholder}" if flag else f"{keyword}={placeholder}"
    if value is None:
        return flag or keyword
    return _as_typed(flag, value) if flag else f"{keyword}={_as_python(value)}"


def spelt_apart(*, command_line: str, python: str) -> str:
    """Advice that differs by more than spelling between the command line and Python."""
    return python if _flags.get() is None else command_line
