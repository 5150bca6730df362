"""MCS tables, which give the rate at each SINR."""

import math

from dtdd.core._errors import InputError, some, warn
from dtdd.core._paths import PathLike
from dtdd.core._text import in_digits
from dtdd.io._source import Source
from dtdd.io.tabular._fields import CellKind, Field
from dtdd.io.tabular._files import read_table
from dtdd.io.tabular._headers import stem_and_unit
from dtdd.io.tabular._reader import FieldColumn, TableReader
from dtdd.io.tabular._table import Table, key_of

_SINR = Field("sinr_db", CellKind.SMALL)
_RATE = Field("rate_mbps")


def _is_sinr(header: str) -> bool:
    return "snr" in key_of(header) or "sinr" in key_of(header)


def _is_rate(header: str) -> bool:
    stem, unit = stem_and_unit(header, _RATE)
    if "hz" in stem or (unit and unit.symbol == "b/s" and "rate" not in stem):  # Bits per symbol, or per hertz.
        return False
    return unit is not None or "mbps" in stem or stem in ("rate", "capacity", "throughput")


def _only_column(table: Table, field: Field, headers: list[str]) -> FieldColumn:
    """The column for a field, of which there must be exactly one among the headers that fit it."""
    if len(headers) > 1:
        raise InputError(f"{table.source}: {some(headers)} could each be {field.name}; keep one.")
    header = table.require(*headers, field.name)
    _, unit = stem_and_unit(header, field)
    return FieldColumn(header, field, unit)


def read_rate_table(path: PathLike) -> tuple[tuple[float, float], ...]:
    """Read pairs of a minimum SINR in dB and its rate in Mb/s, in rising order. Headers may have a vendor's words."""
    table = read_table(Source.read(path), lambda key: _is_sinr(key) or _is_rate(key) or key.endswith("bps"))
    reader = TableReader(table, (_SINR, _RATE))
    sinr_column = _only_column(table, _SINR, list(filter(_is_sinr, table.columns)))
    rate_column = _only_column(table, _RATE, list(filter(_is_rate, table.columns)))
    sinrs_db = table.require_filled(sinr_column.header, reader.values(sinr_column))
    reader.remarks.clear()
    rates_mbps = table.require_filled(rate_column.header, reader.values(rate_column))
    is_rate_unit_assumed = bool(reader.remarks)
    if is_rate_unit_assumed and "mbps" not in key_of(rate_column.header):
        warn(f"{table.source}: {rate_column.header} is taken to be in Mb/s; give its unit in the header.")
    reader.use_unlisted([header for header in table.columns if "mcs" in key_of(header) and header not in reader.used])
    reader.finish(names=())
    steps = sorted(zip(sinrs_db, rates_mbps, range(len(table)), strict=True))
    previous_mbps = 0
    for sinr_db, rate_mbps, row in steps:
        if not (abs(sinr_db) <= 100 and previous_mbps <= rate_mbps < math.inf):
            raise InputError(
                f"{table.where(row)}: {in_digits(rate_mbps)} Mb/s at {in_digits(sinr_db)} dB; give finite rates that "
                "do not fall as SINR rises."
            )
        previous_mbps = rate_mbps
    return tuple((sinr_db, rate_mbps) for sinr_db, rate_mbps, _ in steps)
