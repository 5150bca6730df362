"""Latitudes and longitudes as people write them, alone or in pairs."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from dtdd.io.tabular._numbers import tidy
from dtdd.io.tabular._table import key_of

_MARKS = str.maketrans("\u00ba\u02da\u2032\u2018\u2019\u00b4\u2033\u201c\u201d", "\u00b0\u00b0''''\"\"\"")
_LETTERED = re.compile(
    r"(\d)\s*d(?:eg)?\s*([\d.,]+)\s*m(?:in)?(?:\s*([\d.,]+)\s*(?:s(?:ec)?(?!outh))?)?", re.IGNORECASE
)
_SIDE = r"(north|south|east|west|[nsew])?\.?"
_ANGLE = re.compile(rf"{_SIDE}\s*([+-]?)\s*(\d[\d\s.,:\u00b0'\"-]*?)\s*(?:deg)?\s*{_SIDE}", re.IGNORECASE)
_PART = re.compile(r"\d{1,3}(?:[.,]\d*)?", re.ASCII)
_PLAIN = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d{1,2})?", re.ASCII | re.IGNORECASE)
_BETWEEN = (r"[;/|]", r",\s+", r"(?<=[NSns])[\s,]+(?=[\d+-])|[\s,]+(?=[NSEW]\s*\d)|(?<=[EWew])[\s,]+(?=\d)")
_LAST_BRACKETS = re.compile(r"[(\[]([^()\[\]]{3,120})[)\]]\s*$")


class Angle(NamedTuple):
    degrees: float
    is_latitude: bool | None  # As a hemisphere letter shows.


def angle(text: str) -> Angle | None:
    """From 44.978N, W93.265, 44°58'40.8" N, 44:58.68 and the like."""
    text = _LETTERED.sub(r"\1 \2 \3 ", tidy(text[:80].translate(_MARKS))).strip()
    if not (found := _ANGLE.fullmatch(text)) or (found[1] and found[4]):
        return None
    parts = [part for part in re.split(r"[\s:\u00b0'\"-]+", found[3]) if part]
    if len(parts) > 3 or not all(map(_PART.fullmatch, parts)) or not all(part.isdigit() for part in parts[:-1]):
        return None
    values = [float(part.replace(",", ".")) for part in parts]
    if max(values[1:], default=0) > 60 or ('"' in text and len(parts) < 3):
        return None
    side = (found[1] or found[4] or "")[:1].lower()
    degrees = sum(value / 60**i for i, value in enumerate(values))
    return Angle(-degrees if found[2] == "-" or side in ("s", "w") else degrees, side in "ns" if side else None)


class CoordinatePair(NamedTuple):
    first: float
    second: float
    third: float | None
    is_latitude_first: bool | None  # Where the cell itself shows that.
    is_list: bool  # In square brackets, as GeoJSON has longitude first.


def _part(cell: Any, is_plain: bool = False) -> Angle | None:
    if type(cell) in (int, float):
        return Angle(float(cell), None) if abs(cell) < 1e9 else None
    if not isinstance(cell, str):
        return None
    text = tidy(cell.strip())[:80]
    if _PLAIN.fullmatch(text):
        return _part(float(text.replace(",", ".")))
    return None if is_plain else angle(text)


def _pair_of(cells: Any, is_list: bool, is_plain: bool = False) -> CoordinatePair | None:
    parts = [part for cell in cells[:4] if (part := _part(cell, is_plain))]
    if len(parts) != len(cells) or len(parts) not in (2, 3):
        return None
    one = parts[0].is_latitude
    other = parts[1].is_latitude
    if one is not None and one == other:
        return None
    is_latitude_first = one if other is None else not other
    return CoordinatePair(
        parts[0].degrees, parts[1].degrees, parts[2].degrees if parts[2:] else None, is_latitude_first, is_list
    )


def _from_object(cell: Mapping[str, Any]) -> CoordinatePair | None:
    values = {key_of(str(name)): value for name, value in cell.items()}
    if isinstance(at := values.get("coordinates"), list):
        found = _pair_of(at[:2], True)
        return found and found._replace(is_latitude_first=False)
    spellings = (("lat", "latitude"), ("lon", "lng", "long", "longitude"))
    found = _pair_of([next((values[name] for name in names if name in values), None) for names in spellings], False)
    return found and found._replace(is_latitude_first=True)


def pair(cell: Any) -> CoordinatePair | None:
    """From a list, an object, or text such as "(44.978, -93.265)", which may follow an address."""
    if isinstance(cell, Mapping):
        return _from_object(cell)
    if not isinstance(cell, str):
        return _pair_of(cell, True) if isinstance(cell, list) else None
    inside = _LAST_BRACKETS.search(cell[-200:])
    text = (inside[1] if inside else cell[:200]).strip()
    is_list = cell.rstrip().endswith("]")
    ways = [*((between, False) for between in _BETWEEN), (r"\s+", True), (",", False)]
    found = (_pair_of(re.split(between, text), is_list, is_plain) for between, is_plain in ways)
    return next(filter(None, found), None)
