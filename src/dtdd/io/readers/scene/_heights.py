"""Buildings' heights: from columns of heights, or else from levels, or else a default."""

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import InputError, quote, some, warn
from dtdd.core._options import setting
from dtdd.core._spelling import spelt
from dtdd.core._text import in_digits
from dtdd.core._units import LENGTH, unit_named
from dtdd.io.tabular._fields import Topic
from dtdd.io.tabular._headers import topic_of
from dtdd.io.tabular._reader import FieldColumn, TableReader, is_amount
from dtdd.io.tabular._table import Table, is_blank, key_of
from dtdd.model.options._planning import SceneOptions

_HEIGHT_FIELD = "building_height_m"
_LEVEL_M = 3.0
_MAX_HEIGHT_M = 1000.0
_MAX_LIKELY_MEDIAN_M = 30.0  # Past this, the heights may well be in feet.


def _has_lengths(table: Table, header: str) -> bool:
    return any(is_amount(cell, LENGTH) for cell in table.columns[header])


def _read_positive(reader: TableReader, column: FieldColumn) -> Floats:
    """A column's positive numbers, and NaN for all else. Volunteers' maps have odd values, which get a warning."""
    table = reader.table
    cells = table.columns[column.header]
    if odd_rows := [i for i, cell in enumerate(cells) if not is_blank(cell) and not is_amount(cell, LENGTH)]:
        warn(
            f"{table.where(odd_rows[0])}: {column.header} is {quote(cells[odd_rows[0]])}, which is not one number; it "
            f"and any like it ({len(odd_rows):,} in all) count as missing."
        )
    for i in odd_rows:
        cells[i] = None
    values = np.array(reader.values(column), float)
    return np.where((values > 0) & np.isfinite(values), values, np.nan)


def _warn_if_like_feet(source: str, header: str, height_m: Floats) -> None:
    if not np.isfinite(height_m).any():
        return
    median_m = np.nanmedian(height_m)
    if median_m > _MAX_LIKELY_MEDIAN_M:
        warn(
            f"{source}: by {quote(header)}, the median building is {median_m:.0f} m tall. If it is in feet, add "
            f"{spelt('columns', {'building_height_ft': header})}."
        )


def _stated_heights_m(reader: TableReader, is_map_in_feet: bool) -> Floats:
    """The heights that any columns give, each filling the gaps of those before it. NaN where none does."""
    source = reader.table.source
    height_m = np.full(len(reader.table), np.nan)
    for column in reader.candidates(_HEIGHT_FIELD):
        if not _has_lengths(reader.table, column.header):
            continue
        if column.unit is None and is_map_in_feet:
            option = spelt("columns", {_HEIGHT_FIELD: column.header})
            warn(f"{source}: {quote(column.header)} is taken to be in feet, as the map is; for metres, add {option}.")
            column = column._replace(unit=unit_named("ft", LENGTH))
        column_m = _read_positive(reader, column)
        if column.unit is None:
            _warn_if_like_feet(source, column.header, column_m)
        height_m = np.where(np.isnan(height_m), column_m, height_m)
    return height_m


def _fill_from_levels(reader: TableReader, height_m: Floats) -> None:
    column = reader.find("building_levels")
    if column is None:
        return
    levels = _read_positive(reader, column)
    is_filled = np.isnan(height_m) & (levels > 0)
    if is_filled.any():
        height_m[is_filled] = _LEVEL_M * levels[is_filled]
        reader.remark(
            "assumed", f"{_LEVEL_M:g} m for each level, in the {is_filled.sum():,} that have levels and no height"
        )


def _refuse_unnamed_heights(reader: TableReader) -> None:
    """Refuse a file with an unused column that may hold its heights, since a default for all would mislead."""
    likely = [
        header
        for header in reader.unused_headers()
        if (topic_of(header) == Topic.HEIGHT or "top" in key_of(header)) and _has_lengths(reader.table, header)
    ]
    if likely:
        raise InputError(
            f"{reader.table.source}: no column is known to be the height above ground, but one of {some(likely)} may "
            f"be. Name it and its unit, as in {spelt('columns', {_HEIGHT_FIELD: likely[0]})} or "
            f"building_height_ft=..., or give all one height with {spelt('missing_height_m')}."
        )


def read_heights_m(reader: TableReader, is_map_in_feet: bool, options: SceneOptions) -> Floats:
    """Each building's height above the ground. One that has none, or an absurd one, gets `missing_height_m`."""
    table = reader.table
    height_m = _stated_heights_m(reader, is_map_in_feet)
    _fill_from_levels(reader, height_m)
    absurd = np.flatnonzero(height_m > _MAX_HEIGHT_M)
    if absurd.size:
        warn(
            f"{table.where(absurd[0])}: a height of {height_m[absurd[0]]:,.0f} m counts as missing, as do any others "
            f"past {_MAX_HEIGHT_M:,.0f} m."
        )
        height_m[absurd] = np.nan
    if np.isnan(height_m).all() and options.missing_height_m is None:
        _refuse_unnamed_heights(reader)
    default_m = setting(options, "missing_height_m")
    missing = np.flatnonzero(np.isnan(height_m))
    if missing.size:
        warn(
            f"{table.where(missing[0])}: this building has no height. It and any like it ({len(missing):,} of "
            f"{len(table):,}) are taken to be {in_digits(default_m)} m tall; {spelt('missing_height_m')} changes that."
        )
    return np.where(np.isnan(height_m), default_m, height_m)
