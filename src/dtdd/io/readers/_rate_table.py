"""Tables of rates by SINR."""

import math

from dtdd.core._errors import InputError, some, warn
from dtdd.core._paths import PathLike
from dtdd.io._source import Source
from dtdd.io.tabular._fields import CellKind, Field
from dtdd.io.tabular._headers import unit_in
from dtdd.io.tabular._reading import Column, Reading
from dtdd.io.tabular._sheets import read_table
from dtdd.io.tabular._table import Table, key_of

_SINR = Field("sinr_db", CellKind.SMALL)
_RATE = Field("rate_mbps")


def _is_sinr(head: str) -> bool:
    return "snr" in key_of(head) or "sinr" in key_of(head)


def _is_rate(head: str) -> bool:
    stem, unit = unit_in(head, _RATE)
    if "hz" in stem or (unit and unit.symbol == "b/s" and "rate" not in stem):  # Bits per symbol, or per hertz.
        return False
    return unit is not None or "mbps" in stem or stem in ("rate", "capacity", "throughput")


def _column(table: Table, field: Field, heads: list[str]) -> Column:
    if len(heads) > 1:
        raise InputError(f"{table.source}: {some(heads)} could each be {field.name}; keep one.")
    head = table.need(*heads, field.name)
    return Column(head, field, unit_in(head, field)[1])


def read_rate_table(path: PathLike) -> tuple[tuple[float, float], ...]:
    """Pairs of the least SINR in dB and the rate in Mb/s that it gives. Vendors add their own words to the headers."""
    table = read_table(Source.read(path), lambda key: _is_sinr(key) or _is_rate(key) or key.endswith("bps"))
    reading = Reading(table, (_SINR, _RATE))
    sinr = _column(table, _SINR, list(filter(_is_sinr, table.columns)))
    rate = _column(table, _RATE, list(filter(_is_rate, table.columns)))
    sinr_db = table.required(sinr.head, reading.values(sinr))
    reading.lines.clear()
    rate_mbps = table.required(rate.head, reading.values(rate))
    if reading.lines and "mbps" not in key_of(rate.head):
        warn(f"{table.source}: {rate.head} is taken to be in Mb/s; give its unit in the header.")
    reading.taken |= {head: "" for head in table.columns if "mcs" in key_of(head) and head not in reading.taken}
    reading.finish(())
    rows = sorted(zip(sinr_db, rate_mbps, range(len(table)), strict=True))
    for (_, before, _), (db, mbps, i) in zip([(0, 0, 0), *rows], rows, strict=False):
        if not (abs(db) <= 100 and before <= mbps < math.inf):
            raise InputError(
                f"{table.where(i)}: {mbps:g} Mb/s at {db:g} dB; give finite rates that do not fall as SINR rises."
            )
    return tuple((db, mbps) for db, mbps, _ in rows)
