"""JSON: telling it from other text, and parsing it within the limits on size and depth."""

import json
import re
from typing import Any

import numpy as np

from dtdd.core._errors import InputError, quote
from dtdd.core._limits import MAX_NESTING, MAX_VALUES
from dtdd.io._source import Source

_MAX_CONTAINERS = 3_000_000
_NOT_PUNCTUATION = bytes(set(range(256)) - set(b'"[]{},'))
_SQUARE_TO_CURLY = 32  # Setting this bit turns [ into {, and ] into }.


def is_json(text: str) -> bool:
    """Whether text starts like JSON. A stray first line is allowed, so that such a file gets JSON's error."""
    start = text.lstrip()[:200]
    if re.search(r'^\s*\{\s*"[^"]*"\s*:', start, re.MULTILINE):
        return True
    return start.startswith("{") or (start.startswith("[") and start[1:].lstrip()[:1] in '{["]0123456789')


def _check_size_and_depth(source: Source, text: str) -> None:
    """Refuse JSON that is past a limit, from its commas and brackets outside strings, before anything is built."""
    without_escapes = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(without_escapes.translate(None, _NOT_PUNCTUATION), np.uint8)
    is_in_string = np.bitwise_xor.accumulate(marks == ord('"'))
    marks = marks[~is_in_string]
    commas = np.count_nonzero(marks == ord(","))
    containers = np.count_nonzero(marks | _SQUARE_TO_CURLY == ord("{"))
    if containers > _MAX_CONTAINERS:
        note = ", of which each corner is one" if '"coordinates"' in text else ""
        raise source.error(f"it is past the limit of {_MAX_CONTAINERS:,} objects and lists{note}; split it.")
    if commas > MAX_VALUES:
        raise source.error(f"it is past the limit of {MAX_VALUES:,} values; split it.")
    brackets = marks[marks > ord(",")][: 2 * _MAX_CONTAINERS] | _SQUARE_TO_CURLY
    if np.cumsum(np.where(brackets == ord("{"), 1, -1)).max(initial=0) > MAX_NESTING:
        raise source.error(f"it nests deeper than the limit of {MAX_NESTING} levels; flatten it.")


def parse_json(source: Source, text: str) -> Any:
    """Parse a file's text as JSON. An object in which a key appears twice is refused."""

    def object_with_unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        items = dict(pairs)
        if len(items) < len(pairs):
            seen = set()
            for key, _ in pairs:
                if key in seen:
                    raise source.error(f"the key {quote(key)} appears twice in {quote(items)}; keep one.")
                seen.add(key)
        return items

    _check_size_and_depth(source, text)
    try:
        return json.loads(text.strip(), object_pairs_hook=object_with_unique_keys)
    except json.JSONDecodeError as error:
        stripped_lines = text[: len(text) - len(text.lstrip())].count("\n")
        context = quote(error.doc[max(error.pos - 20, 0) : error.pos + 20])
        raise source.error(
            f"line {error.lineno + stripped_lines} is not valid JSON ({error.msg}) near {context}; correct it there."
        ) from None
    except InputError:
        raise
    except (ValueError, RecursionError):
        raise source.error("a number has thousands of digits, or the nesting is too deep; correct it.") from None
