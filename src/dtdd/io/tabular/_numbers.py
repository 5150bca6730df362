"""Numbers as people write them: with a decimal point or comma, and with thousands marked or not."""

import re
from collections.abc import Iterable
from typing import NamedTuple

_PLAIN = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf|infinity|nan)", re.ASCII | re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+(?:e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_WITH_THOUSANDS = re.compile(r"([+-]?[1-9]\d{0,2}([ .,'])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d+))?", re.ASCII)
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
_OPPOSITE_MARK = {".": ",", ",": "."}


class ParsedNumber(NamedTuple):
    """A number's value, and the decimal mark that its text shows ("" for none)."""

    value: float
    decimal_mark: str


def with_ascii_signs(text: str) -> str:
    """The text with ASCII in place of typographic minus signs, spaces and apostrophes."""
    return text if text.isascii() else text.translate(_LOOKALIKES)


def ambiguous_mark(text: str) -> str | None:
    """The mark in a number such as 1,234 or 1.234, which may set off decimals or thousands; None for other text."""
    match = _AMBIGUOUS.fullmatch(text)
    return match[1] if match else None


def parse_number(text: str) -> ParsedNumber | None:
    """Read a number, or return None if the text is not one. An ambiguous mark is taken as a decimal mark."""
    if len(text) > 400:
        return None
    if _PLAIN.fullmatch(text):
        return ParsedNumber(float(text), "." if "." in text else "")
    if _DECIMAL_COMMA.fullmatch(text):
        return ParsedNumber(float(text.replace(",", ".")), ",")
    if match := _WITH_THOUSANDS.fullmatch(text):
        whole, thousands_mark, decimal_mark, decimals = match.groups()
        value = float(f"{whole.replace(thousands_mark, '')}.{decimals or 0}")
        return ParsedNumber(value, decimal_mark or _OPPOSITE_MARK.get(thousands_mark, ""))
    return None


def decimal_marks(cells: Iterable[object]) -> set[str]:
    """The decimal marks that some cells show beyond doubt."""
    texts = {with_ascii_signs(cell.strip()) for cell in cells if isinstance(cell, str) and ("," in cell or "." in cell)}
    numbers = (parse_number(text) for text in texts if not ambiguous_mark(text))
    return {number.decimal_mark for number in numbers if number and number.decimal_mark}
