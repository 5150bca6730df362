"""Buildings' tops and undersides: from columns of heights, or else from levels, or else a default."""

import re
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import InputError, quote, some, warn
from dtdd.core._options import setting
from dtdd.core._spelling import spelt
from dtdd.core._text import in_digits
from dtdd.core._units import LENGTH, Unit, unit_named
from dtdd.io.readers.scene._feet import sign_of_feet
from dtdd.io.readers.scene._parts import LEVEL_M, Buildings
from dtdd.io.readers.scene._tags import follows_map_schema, is_canopy
from dtdd.io.tabular._fields import Topic
from dtdd.io.tabular._headers import topic_of
from dtdd.io.tabular._reader import FieldColumn, TableReader, is_amount
from dtdd.io.tabular._table import Table, is_blank, key_of
from dtdd.model.options._planning import SceneOptions

_HEIGHT_FIELD = "building_height_m"
_ROOF_FIELD = "roof_height_m"
_FLOOR_FIELD = "building_min_height_m"
_MAX_HEIGHT_M = 1000.0
_CANOPY_DEPTH_M = 1.0
_HEADROOM_M = 2.5  # Under a canopy of unknown height.
_MAX_ROOF_SECTION_M = 8.0  # As a median.
_STATISTIC = re.compile("max|mean|avg|average|median")


class MapFacts(NamedTuple):
    """What a file's map says of its buildings, beside their columns."""

    is_map_in_feet: bool
    area_m2: Floats
    ground_m: Floats | None  # None without terrain.


class Heights(NamedTuple):
    """Each row's top and underside, above the ground."""

    top_m: Floats  # NaN if it is not known.
    floor_m: Floats


def _has_lengths(table: Table, header: str) -> bool:
    return any(is_amount(cell, LENGTH) for cell in table.columns[header])


def _read_positive(reader: TableReader, column: FieldColumn) -> Floats:
    """A column's positive numbers, and NaN for all else. Odd values get a warning, and are blanked in the table."""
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


def _read_field(reader: TableReader, name: str, unit: Unit | None = None) -> Floats:
    """A field's positive values, and NaN for all else. `unit` is for a column that states none."""
    column = reader.find(name)
    if column is None or not _has_lengths(reader.table, column.header):
        return np.full(len(reader.table), np.nan)
    return _read_positive(reader, column._replace(unit=column.unit or unit))


def _is_roof_section(table: Table, header: str, value: Floats, body: Floats) -> bool:
    """Whether a column called roof height is the roof section alone, as in OpenStreetMap and Overture, or the top.

    body: each row's height by its other columns.
    """
    if ":" in header:
        return True
    ratio = (value / body)[np.isfinite(value / body)]
    if ratio.size and np.median(ratio) < 0.6:
        return True
    is_tall = np.isfinite(value).any() and np.nanmedian(value) > _MAX_ROOF_SECTION_M
    return follows_map_schema(table) and not (ratio.size and is_tall)


def _read_tops_m(
    reader: TableReader, columns: list[FieldColumn], levels: Floats, facts: MapFacts
) -> tuple[Floats, Unit | None]:
    """The heights that some columns give, each filling the gaps of those before it; and the first one's unit."""
    source = reader.table.source
    height_m = np.full(len(reader.table), np.nan)
    units = []
    for column in columns:
        if column.unit is None and facts.is_map_in_feet:
            option = spelt("columns", {_HEIGHT_FIELD: column.header})
            warn(f"{source}: {quote(column.header)} is taken to be in feet, as the map is; for metres, add {option}.")
            column = column._replace(unit=unit_named("ft", LENGTH))
        column_m = _read_positive(reader, column)
        if column.unit is None and (sign := sign_of_feet(column.header, column_m, levels, facts.area_m2)):
            option = spelt("columns", {"building_height_ft": column.header})
            warn(f"{source}: by {quote(column.header)}, {sign}. If it is in feet, add {option}.")
        height_m = np.where(np.isnan(height_m), column_m, height_m)
        units.append(column.unit)
    return height_m, next(iter(units), None)


class _Stated(NamedTuple):
    """What the columns of heights give, with NaN for a row that has none."""

    top_m: Floats
    roof_section_m: Floats
    unit: Unit | None  # Of the column of tops, which others without a unit share.


def _read_stated(reader: TableReader, levels: Floats, facts: MapFacts) -> _Stated:
    table = reader.table
    columns = [column for column in reader.candidates(_HEIGHT_FIELD) if _has_lengths(table, column.header)]
    height_m, unit = _read_tops_m(reader, columns, levels, facts)
    roof = reader.find(_ROOF_FIELD)
    no_roofs_m = np.full(len(table), np.nan)
    if roof is None or not _has_lengths(table, roof.header):
        return _Stated(height_m, no_roofs_m, unit)
    unlisted = TableReader(table, reader.fields.values())  # The account waits until the column's meaning is known.
    roof_m = _read_positive(unlisted, roof._replace(unit=roof.unit or unit))
    body_m = np.where(np.isnan(height_m), LEVEL_M * levels, height_m)
    if _ROOF_FIELD in reader.named or _is_roof_section(table, roof.header, roof_m, body_m):
        reader.used[roof.header] = _ROOF_FIELD
        if ":" not in roof.header and _ROOF_FIELD not in reader.named:
            option = spelt("columns", {_HEIGHT_FIELD: roof.header})
            reader.remark("assumed", f"{quote(roof.header)} is the roof section alone; if it is the top, add {option}")
        return _Stated(height_m, roof_m, unit)
    tops_m, roof_unit = _read_tops_m(reader, [roof._replace(field=reader.fields[_HEIGHT_FIELD])], levels, facts)
    return _Stated(np.where(np.isnan(height_m), tops_m, height_m), no_roofs_m, unit or roof_unit)


def _heights_from_altitudes_m(reader: TableReader, ground_m: Floats | None) -> Floats:
    altitude_m = np.array(reader.read("building_altitude_m"), float)
    if ground_m is not None:
        return np.where(altitude_m > ground_m, altitude_m - ground_m, np.nan)
    if np.isfinite(altitude_m).any():
        raise InputError(
            f"{reader.table.where(int(np.argmax(np.isfinite(altitude_m))))}: its top is above sea level, from which "
            f"the ground's must be taken; add {spelt('terrain')}."
        )
    return altitude_m


def _is_statistic(reader: TableReader, header: str, floor_m: Floats) -> bool:
    """Whether a column called min_height is a survey's lowest point of each roof, and not where a building starts."""
    table = reader.table
    if _FLOOR_FIELD in reader.named:
        return False
    has_maximum = any(topic_of(other) == Topic.HEIGHT and _STATISTIC.search(key_of(other)) for other in table.columns)
    may_be_parts = follows_map_schema(table) or (table.find("building_id") and table.find("id"))
    is_for_most = len(table) >= 10 and np.isfinite(floor_m).mean() >= 0.5
    if not has_maximum and (may_be_parts or not is_for_most):
        return False
    warn(
        f"{table.source}: {quote(header)} is taken as a survey's least height, so its buildings are solid to the "
        f"ground. If they start at that height, add {spelt('columns', {_FLOOR_FIELD: header})}."
    )
    return True


def _read_floors_m(reader: TableReader, unit: Unit | None) -> Floats:
    """The height at which each building starts, by `min_height` or by its lowest level. NaN if neither says."""
    column = reader.find(_FLOOR_FIELD)
    floor_m = _read_field(reader, _FLOOR_FIELD, unit)
    if column and np.isfinite(floor_m).any() and _is_statistic(reader, column.header, floor_m):
        reader.use_unlisted([column.header])
        floor_m[:] = np.nan
    return np.where(np.isnan(floor_m), LEVEL_M * _read_field(reader, "building_min_level"), floor_m)


def _without_absurd(table: Table, height_m: Floats) -> Floats:
    absurd = np.flatnonzero(height_m > _MAX_HEIGHT_M)
    if absurd.size:
        warn(
            f"{table.where(absurd[0])}: a height of {height_m[absurd[0]]:,.0f} m counts as missing, as do any others "
            f"past {_MAX_HEIGHT_M:,.0f} m."
        )
    return np.where(height_m > _MAX_HEIGHT_M, np.nan, height_m)


def read_heights(reader: TableReader, facts: MapFacts, options: SceneOptions) -> Heights:
    """Each building's top and underside. A stated height includes the roof section, and a count of levels does not."""
    table = reader.table
    levels = _read_field(reader, "building_levels")
    top_m, roof_m, unit = _read_stated(reader, levels, facts)
    top_m = np.fmax(top_m, _heights_from_altitudes_m(reader, facts.ground_m))
    is_stated = np.isfinite(top_m)
    roof_m = np.nan_to_num(np.where(np.isnan(roof_m), LEVEL_M * _read_field(reader, "roof_levels"), roof_m))
    if by_levels := np.count_nonzero(~is_stated & (levels > 0)):
        reader.remark("assumed", f"{LEVEL_M:g} m for each level, in the {by_levels:,} that have levels and no height")
    top_m = _without_absurd(table, np.where(is_stated, top_m, LEVEL_M * levels + roof_m))
    is_mere_roof = np.isnan(top_m) & (roof_m > setting(options, "missing_height_m"))
    top_m = _without_absurd(table, np.where(is_mere_roof, roof_m + LEVEL_M, top_m))
    if np.isnan(top_m).all() and options.missing_height_m is None:
        _refuse_unnamed_heights(reader)
    floor_m = _without_absurd(table, _read_floors_m(reader, unit))
    top_m = np.where(top_m <= floor_m, floor_m + top_m, top_m)  # It can only have been counted from the underside.
    under_canopy_m = np.where(is_stated, np.maximum(top_m - np.maximum(roof_m, _CANOPY_DEPTH_M), 0), _HEADROOM_M)
    floor_m = np.where(np.isnan(floor_m) & is_canopy(table), under_canopy_m, floor_m)
    return Heights(top_m, np.nan_to_num(floor_m))


def with_missing_heights(buildings: Buildings, options: SceneOptions) -> Buildings:
    """The buildings, with `missing_height_m` for each that has no height. A raised one is at least a level deep."""
    default_m = setting(options, "missing_height_m")
    is_missing = np.isnan(buildings.height_m)
    if missing := list(dict.fromkeys(buildings.places[is_missing])):
        warn(
            f"{missing[0]}: this building has no height. It and any like it ({len(missing):,} of "
            f"{len(set(buildings.places)):,}) are taken to be {in_digits(default_m)} m tall; "
            f"{spelt('missing_height_m')} changes that."
        )
    height_m = np.where(is_missing, default_m, buildings.height_m)
    is_too_low = (buildings.floor_m > 0) & (height_m <= buildings.floor_m)
    return buildings._replace(height_m=np.where(is_too_low, buildings.floor_m + LEVEL_M, height_m))
