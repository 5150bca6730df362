"""Latitudes and longitudes as people write them, alone or in pairs."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from dtdd.io.tabular._numbers import with_ascii_signs
from dtdd.io.tabular._table import key_of

_LOOKALIKES = str.maketrans("\u00ba\u02da\u2032\u2018\u2019\u00b4\u2033\u201c\u201d", "\u00b0\u00b0''''\"\"\"")
_DMS_IN_LETTERS = re.compile(
    r"(\d)\s*d(?:eg)?\s*([\d.,]+)\s*m(?:in)?(?:\s*([\d.,]+)\s*(?:s(?:ec)?(?!outh))?)?", re.IGNORECASE
)
_HEMISPHERE = r"(north|south|east|west|[nsew])?\.?"
_ANGLE = re.compile(rf"{_HEMISPHERE}\s*([+-]?)\s*(\d[\d\s.,:\u00b0'\"-]*?)\s*(?:deg)?\s*{_HEMISPHERE}", re.IGNORECASE)
_DMS_PART = re.compile(r"\d{1,3}(?:[.,]\d*)?", re.ASCII)
_PLAIN = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d{1,2})?", re.ASCII | re.IGNORECASE)
_LAST_BRACKETS = re.compile(r"[(\[]([^()\[\]]{3,120})[)\]]\s*$")
# What may part two coordinates, in the order tried, and whether both must then be plain numbers.
_PAIR_SEPARATORS = (
    (r"[;/|]", False),
    (r",\s+", False),
    (r"(?<=[NSns])[\s,]+(?=[\d+-])|[\s,]+(?=[NSEW]\s*\d)|(?<=[EWew])[\s,]+(?=\d)", False),
    (r"\s+", True),
    (",", False),
)


class Angle(NamedTuple):
    """A latitude or a longitude, negative to the south and the west."""

    degrees: float
    is_latitude: bool | None  # None unless a hemisphere letter shows which it is.


class CoordinatePair(NamedTuple):
    """Two coordinates in the order that a cell gives them, and any third number, which may be a height."""

    first: float
    second: float
    third: float | None
    is_latitude_first: bool | None  # None unless the cell itself shows that.
    is_list: bool  # In square brackets, as GeoJSON has longitude first.


def parse_angle(text: str) -> Angle | None:
    """Read 44.978N, W93.265, 44°58'40.8" N, 44:58.68 and the like, or return None."""
    text = with_ascii_signs(text[:80].translate(_LOOKALIKES))
    text = _DMS_IN_LETTERS.sub(r"\1 \2 \3 ", text).strip()
    match = _ANGLE.fullmatch(text)
    if not match:
        return None
    hemisphere_before, sign, digits, hemisphere_after = match.groups()
    if hemisphere_before and hemisphere_after:
        return None
    parts = [part for part in re.split(r"[\s:\u00b0'\"-]+", digits) if part]
    if len(parts) > 3 or not all(map(_DMS_PART.fullmatch, parts)) or not all(part.isdigit() for part in parts[:-1]):
        return None
    values = [float(part.replace(",", ".")) for part in parts]  # Degrees, minutes and seconds.
    if max(values[1:], default=0) > 60 or ('"' in text and len(parts) < 3):
        return None
    hemisphere = (hemisphere_before or hemisphere_after or "")[:1].lower()
    degrees = sum(value / 60**i for i, value in enumerate(values))
    if sign == "-" or hemisphere in ("s", "w"):
        degrees = -degrees
    return Angle(degrees, is_latitude=hemisphere in "ns" if hemisphere else None)


def _coordinate(value: Any, must_be_plain: bool = False) -> Angle | None:
    """One number of a pair, which need not be in degrees."""
    if type(value) in (int, float):
        return Angle(float(value), None) if abs(value) < 1e9 else None
    if not isinstance(value, str):
        return None
    text = with_ascii_signs(value.strip())[:80]
    if _PLAIN.fullmatch(text):
        return _coordinate(float(text.replace(",", ".")))
    return None if must_be_plain else parse_angle(text)


def _pair_from_values(values: Sequence[Any], is_list: bool, must_be_plain: bool = False) -> CoordinatePair | None:
    parsed = (_coordinate(value, must_be_plain) for value in values[:4])
    coordinates = [coordinate for coordinate in parsed if coordinate]
    if len(coordinates) != len(values) or len(coordinates) not in (2, 3):
        return None
    first, second = coordinates[:2]
    if first.is_latitude is not None and first.is_latitude == second.is_latitude:
        return None
    return CoordinatePair(
        first=first.degrees,
        second=second.degrees,
        third=coordinates[2].degrees if len(coordinates) == 3 else None,
        is_latitude_first=first.is_latitude if second.is_latitude is None else not second.is_latitude,
        is_list=is_list,
    )


def _pair_from_object(cell: Mapping[str, Any]) -> CoordinatePair | None:
    """From a GeoJSON point, or from an object with a latitude and a longitude."""
    values = {key_of(str(name)): value for name, value in cell.items()}
    coordinates = values.get("coordinates")
    if isinstance(coordinates, list):
        pair = _pair_from_values(coordinates[:2], is_list=True)
        return pair._replace(is_latitude_first=False) if pair else None
    latitude = next((values[key] for key in ("lat", "latitude") if key in values), None)
    longitude = next((values[key] for key in ("lon", "lng", "long", "longitude") if key in values), None)
    pair = _pair_from_values([latitude, longitude], is_list=False)
    return pair._replace(is_latitude_first=True) if pair else None


def parse_pair(cell: Any) -> CoordinatePair | None:
    """Read a list, an object, or text such as "(44.978, -93.265)", which may follow an address; or return None."""
    if isinstance(cell, Mapping):
        return _pair_from_object(cell)
    if isinstance(cell, list):
        return _pair_from_values(cell, is_list=True)
    if not isinstance(cell, str):
        return None
    in_brackets = _LAST_BRACKETS.search(cell[-200:])
    text = (in_brackets[1] if in_brackets else cell[:200]).strip()
    is_list = cell.rstrip().endswith("]")
    for separator, must_be_plain in _PAIR_SEPARATORS:
        if pair := _pair_from_values(re.split(separator, text), is_list, must_be_plain):
            return pair
    return None
