"""Tables whose rows do not all give their positions in the same columns."""

import dataclasses

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.io.gis._position_columns import StatedPositions, stated_positions
from dtdd.io.tabular._fields import POSITION_FIELDS
from dtdd.io.tabular._reader import TableReader

_MIN_BASELINE_M = 5.0  # Points that are closer together show no rotation or scale.


def other_positions(reader: TableReader, points: Floats) -> StatedPositions | None:
    """The positions that columns not yet used give to the rows whose `points` are blank. Other rows get NaN."""
    rows = np.flatnonzero(np.isnan(points[:, 0]))
    if not rows.size or any(field.name in reader.named for field in POSITION_FIELDS):
        return None
    table = reader.table.take(rows.tolist())
    unused = {header: cells for header, cells in table.columns.items() if header not in reader.used}
    other_reader = TableReader(dataclasses.replace(table, columns=unused), POSITION_FIELDS)
    stated = stated_positions(other_reader, None, None)
    if stated is None or np.isnan(stated.points).all():
        return None
    all_points = np.full(points.shape, np.nan)
    all_points[rows] = stated.points
    return stated._replace(points=all_points)


def carried_over(source_m: Floats, target_m: Floats) -> Floats:
    """Fill the blank rows of `target_m` from the same rows of `source_m`, which are on another plane.

    The shift, rotation and scale between the planes are fitted by least squares to the rows that have both.
    """
    source = source_m[:, 0] + 1j * source_m[:, 1]
    target = target_m[:, 0] + 1j * target_m[:, 1]
    has_both = ~np.isnan(source + target)
    if not has_both.any():
        return target_m
    source -= source[has_both].mean()
    centre = target[has_both].mean()
    factor = 1.0 + 0j
    if min(np.abs(source[has_both]).max(), np.abs(target[has_both] - centre).max()) >= _MIN_BASELINE_M:
        factor = complex(np.vdot(source[has_both], target[has_both] - centre) / (np.abs(source[has_both]) ** 2).sum())
    fitted = centre + factor * source
    return np.where(np.isnan(target_m), np.column_stack([fitted.real, fitted.imag]).round(3), target_m)
