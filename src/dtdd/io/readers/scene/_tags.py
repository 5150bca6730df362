"""What OpenStreetMap's tags and Overture's properties say that each polygon is."""

from collections.abc import Collection
from typing import Any

import numpy as np

from dtdd.core._arrays import Bools
from dtdd.io.tabular._fields import BUILDING_FIELDS
from dtdd.io.tabular._headers import match_header
from dtdd.io.tabular._table import BLANKS, Table, key_of

_SIZE_FIELDS = [field for field in BUILDING_FIELDS if field.name in ("building_height_m", "building_levels")]
_CANOPY_WORDS = ("roof", "carport")
_YES = ("yes", "true", "1")
_NO = ("no", "false", "0")
# Columns that only those two schemas have.
_MARKS = (
    "building",
    "buildingpart",
    "buildinglevels",
    "roofshape",
    "rooflevels",
    "hasparts",
    "isunderground",
    "minfloor",
)
TAG_NAMES = (
    "building",
    "building:part",
    "location",
    "parking",
    "barrier",
    "is_underground",
    "has_parts",
    "building_id",
)


def tag_values(table: Table, tag: str) -> Any:
    """A column's cells as text in lower case, with "" for every blank, and for all rows if there is no such column."""
    header = table.find(tag)
    texts = (text.lower()[:100] for text in table.loose_texts(header)) if header else [""] * len(table)
    return np.array(["" if text in BLANKS or text == "nan" else text for text in texts], str)


def follows_map_schema(table: Table) -> bool:
    """Whether a table has the columns of OpenStreetMap's buildings, or of Overture's."""
    return any(key_of(header) in _MARKS for header in table.columns)


def _has_size(table: Table) -> Bools:
    """Which rows state a height, or a number of levels."""
    headers = [header for header in table.columns if any(match_header(header, field) for field in _SIZE_FIELDS)]
    sizes = [~np.isin(tag_values(table, header), ("", "0")) for header in headers]
    return np.asarray(np.any(sizes, axis=0)) if sizes else np.zeros(len(table), bool)


def is_underground(table: Table) -> Bools:
    """Which rows lie wholly below the ground. A negative `layer` only orders what overlaps, so it does not count."""
    is_said = (tag_values(table, "location") == "underground") | np.isin(tag_values(table, "is_underground"), _YES)
    has_cellars = ~np.isin(tag_values(table, "building:levels:underground"), ("", "0"))
    is_cellar = (tag_values(table, "parking") == "underground") | (
        has_cellars & (tag_values(table, "building:levels") == "0")
    )
    return np.asarray(is_said | (is_cellar & ~_has_size(table)) if is_cellar.any() else is_said)


def is_building(table: Table, is_osm: bool) -> Bools:
    """Which rows are buildings. Where tags mark them, parks are polygons too; but any with a height blocks."""
    tags = np.array([tag_values(table, "building"), tag_values(table, "building:part")])
    if not (is_osm or (tags == "yes").any()):
        return np.ones(len(table), bool)
    is_untagged = (tags == "").all(axis=0) & (tag_values(table, "barrier") == "")  # A fence's polygon is not solid.
    return np.asarray(~np.isin(tags, ("", "no")).all(axis=0) | (is_untagged & _has_size(table)))


def is_part(table: Table, outline_ids: Collection[str]) -> Bools:
    """Which rows are parts of a building. In Overture, each names its outline among `outline_ids`."""
    is_tagged = ~np.isin(tag_values(table, "building:part"), ("", *_NO)) & np.isin(
        tag_values(table, "building"), ("", *_NO)
    )
    owner = tag_values(table, "building_id")
    names_owner = np.array([text in outline_ids for text in owner.tolist()], bool) & (owner != tag_values(table, "id"))
    return np.asarray(is_tagged | names_owner | (tag_values(table, "type") == "building_part"))


def ids_with_parts(table: Table) -> set[str]:
    """The ids of the rows that Overture marks as having parts."""
    return set(tag_values(table, "id")[np.isin(tag_values(table, "has_parts"), _YES)].tolist()) - {""}


def is_whole(table: Table) -> Bools:
    """Which rows Overture marks as having no parts."""
    return np.asarray(np.isin(tag_values(table, "has_parts"), _NO))


def is_canopy(table: Table) -> Bools:
    """Which rows are roofs without walls."""
    tags = ["building", "building:part", *(["class"] if follows_map_schema(table) else [])]  # Overture has a class.
    kinds = [tag_values(table, tag) for tag in tags]
    return np.asarray(np.isin(kinds, _CANOPY_WORDS).any(axis=0))
