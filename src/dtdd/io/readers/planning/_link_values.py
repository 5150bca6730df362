"""What each row of a link table says of its link: a capacity, an SINR, a loss or a received power."""

import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core._errors import quote, raise_all, warn
from dtdd.core._limits import LARGEST
from dtdd.core._spelling import spelt
from dtdd.core._text import in_digits
from dtdd.io.tabular._reader import FieldColumn, TableReader
from dtdd.io.tabular._table import is_blank
from dtdd.model._link_rows import ABSENT, BARE, CAPACITY, LOSS, RECEIVED, RSRP, RSRP_SPACING_KHZ, SINR

_NO_PATH_DB = 500  # Tools write 999 or -9999 for no path.


class _LinkMeasure(NamedTuple):
    kind: int  # As in LinkRows.
    low: float
    high: float
    is_gain: bool = False  # It is negated to give a loss.


_MEASURES = {  # Where a row has several, the first counts.
    "capacity_mbps": _LinkMeasure(CAPACITY, 0, LARGEST),
    "sinr_db": _LinkMeasure(SINR, -_NO_PATH_DB, 200),
    "path_loss_db": _LinkMeasure(LOSS, -_NO_PATH_DB, _NO_PATH_DB),
    "path_gain_db": _LinkMeasure(LOSS, -_NO_PATH_DB, _NO_PATH_DB, is_gain=True),
    "rx_power_dbm": _LinkMeasure(RECEIVED, -_NO_PATH_DB, 0),
    "rsrp_dbm": _LinkMeasure(RSRP, -_NO_PATH_DB, 0),
}


def _looks_linear(gains: Floats) -> bool:
    """Whether all the gains lie between 0 and 1, and some are above 0."""
    return bool(np.nanmax(gains, initial=0) > 0 and not (np.abs(gains - 0.5) > 0.5).any())


def _read_measure(reader: TableReader, column: FieldColumn) -> Floats:
    """A column's checked values, with gains as losses in dB, and NaN where a cell says that there is no link."""
    measure = _MEASURES[column.field.name]
    values = np.array(reader.values(column), float)
    if measure.is_gain and column.unit is None and _looks_linear(values):
        reader.remarks.pop()  # It says that they are taken to be in dB.
        reader.remark(
            "assumed", f"{quote(column.header)} is a plain ratio, as it lies between 0 and 1; if not, write dB in it"
        )
        with np.errstate(divide="ignore"):
            values = 10 * np.log10(values)
    if measure.kind == LOSS:
        values[np.abs(values) > _NO_PATH_DB] = math.nan
    elif measure.kind != CAPACITY:
        values[values < -_NO_PATH_DB] = math.nan
    raise_all(
        [
            f"{reader.table.where(i)}: {column.header} is {in_digits(values[i])}; give a number from "
            f"{in_digits(measure.low)} to {in_digits(measure.high)}, or leave it blank for no link."
            for i in np.flatnonzero((values < measure.low) | (values > measure.high)).tolist()
        ]
    )
    return np.asarray(values * (-1 if measure.is_gain else 1))


def _skips_as_empty(reader: TableReader, column: FieldColumn) -> bool:
    """Warn of a column that is empty in every row, and return whether to pass it over.

    Planning tools leave a column of rates empty until they have run. A ray tracer's empty losses mean no paths.
    """
    if not all(map(is_blank, reader.table.columns[column.header])):
        return False
    subject = f"{reader.table.source}: {quote(column.header)}"
    if _MEASURES[column.field.name].kind == CAPACITY:
        warn(f"{subject} is empty in every row, and is not used.")
        return True
    warn(f"{subject} is empty in every row, so it gives no link; {spelt('ignore', [column.header])} leaves it out.")
    return False


def read_link_values(reader: TableReader) -> tuple[Ints, Floats]:
    """Each row's kind and value, as LinkRows has them. Columns that the user named come before the others."""
    table = reader.table
    kind = np.full(len(table), ABSENT)
    value = np.zeros(len(table))
    headers_read: list[str] = []
    for name in sorted(_MEASURES, key=lambda name: name not in reader.named):
        column = reader.find(name)
        if column is None or _skips_as_empty(reader, column):
            continue
        column_values = _read_measure(reader, column)
        is_given = ~np.isnan(column_values)
        overruled = np.flatnonzero(is_given & (kind != ABSENT))
        if overruled.size:
            warn(
                f"{table.where(overruled[0])}: {column.header} stands beside {headers_read[0]}; in such rows it is "
                "not used."
            )
        is_new = is_given & (kind == ABSENT)
        kind[is_new] = _MEASURES[name].kind
        value[is_new] = column_values[is_new]
        headers_read.append(column.header)
    if not headers_read:
        reader.check_misspelt(_MEASURES, min_similarity=0.78)
        reader.remark("assumed", "no column gives a rate, SINR or loss, so the radio model prices these links")
        return np.full(len(table), BARE), value
    if (kind == RECEIVED).any() or (kind == RSRP).any():
        reader.remark("assumed", "received powers include both antennas' gains; if not, give path_loss_db")
    if (kind == RSRP).any():
        reader.remark("assumed", f"RSRP is for one subcarrier of {RSRP_SPACING_KHZ} kHz; if not, give sinr_db")
    return kind, value
