"""Numbers as people write them: with a decimal point or comma, and with thousands marked or not."""

import re
from collections.abc import Iterable

_PLAIN = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf|infinity|nan)", re.ASCII | re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+(?:e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([ .,'])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d+))?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})


def tidy(text: str) -> str:
    return text if text.isascii() else text.translate(_LOOKALIKES)


def doubtful_mark(text: str) -> str | None:
    """The mark in a number such as 1,234 or 1.234, which may set off decimals or thousands."""
    match = _EITHER.fullmatch(text)
    return match[1] if match else None


def parse(text: str) -> tuple[float, str] | None:
    """A number that is not doubtful, and the decimal mark that it shows ("" for none), or None."""
    if len(text) > 400:
        return None
    if _PLAIN.fullmatch(text):
        return float(text), "." if "." in text else ""
    if _DECIMAL_COMMA.fullmatch(text):
        return float(text.replace(",", ".")), ","
    if match := _GROUPED.fullmatch(text):
        mark = match[3] or {".": ",", ",": "."}.get(match[2], "")
        return float(f"{match[1].replace(match[2], '')}.{match[4] or 0}"), mark
    return None


def decimal_marks(cells: Iterable[object]) -> set[str]:
    """The decimal marks that some cells show beyond doubt."""
    texts = {tidy(cell.strip()) for cell in cells if isinstance(cell, str) and ("," in cell or "." in cell)}
    return {found[1] for text in texts if not doubtful_mark(text) and (found := parse(text))} - {""}
