"""The carrier frequency and the bandwidth that a site or link file states."""

import statistics
from collections.abc import Mapping

from dtdd.core._errors import quote, warn
from dtdd.core._spelling import spelt
from dtdd.core._text import in_digits
from dtdd.io.tabular._headers import NamedColumn
from dtdd.io.tabular._reader import TableReader
from dtdd.io.tabular._table import Table

_RANGES = {"frequency_ghz": (0.5, 100.0), "bandwidth_mhz": (0.1, 20_000.0)}
_MAX_RATIO_IN_BAND = 1.2  # The channels of one band lie within this ratio.


def without_absent_band(named: Mapping[str, NamedColumn], table: Table) -> dict[str, NamedColumn]:
    """The named columns, less any for the band that this table lacks, since the site or the link file may give it."""
    return {name: column for name, column in named.items() if name not in _RANGES or table.find(column.header)}


def read_band(reader: TableReader) -> dict[str, float]:
    """The frequency and bandwidth that a table gives, as radio settings. A column of several bands gets a warning."""
    band = {}
    for name, (min_allowed, max_allowed) in _RANGES.items():
        column = reader.find(name)
        if column is None:
            continue
        values = [value for value in reader.values(column) if value is not None]
        if not values:
            continue
        low = min(values)
        high = max(values)
        if all(min_allowed <= value <= max_allowed for value in values) and high <= _MAX_RATIO_IN_BAND * low:
            band[name] = round(statistics.median_low(values), 9)
        else:
            warn(
                f"{reader.table.source}: {quote(column.header)} gives {name} from {in_digits(low)} to "
                f"{in_digits(high)}, and is not "
                f"used, as a plan has one value from {in_digits(min_allowed)} to {in_digits(max_allowed)}. Keep one "
                f"band's rows with {spelt('where')}, or set --{name.replace('_', '-')}."
            )
    return band
