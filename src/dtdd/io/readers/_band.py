"""The carrier and bandwidth that a site or link file states."""

import statistics

from dtdd.core._errors import quote, warn
from dtdd.core._spelling import spelt
from dtdd.io.tabular._reading import Reading

_RANGES = {"frequency_ghz": (0.5, 100.0), "bandwidth_mhz": (0.1, 20_000.0)}
_ONE_BAND = 1.2  # The channels of a band lie within this ratio.


def band_of(reading: Reading) -> dict[str, float]:
    """As radio settings. A plan has one band, so a column with several is left to the user."""
    band = {}
    for name, (least, most) in _RANGES.items():
        column = reading.find(name)
        if column is None or not (values := [value for value in reading.values(column) if value is not None]):
            continue
        low = min(values)
        high = max(values)
        if all(least <= value <= most for value in values) and high <= _ONE_BAND * low:
            band[name] = round(statistics.median_low(values), 9)
        else:
            warn(
                f"{reading.table.source}: {quote(column.head)} gives {name} from {low:g} to {high:g}, and is not used, "
                f"as a plan has one value from {least:g} to {most:g}. Keep one band's rows with "
                f"{spelt('where')}, or set "
                f"--{name.replace('_', '-')}."
            )
    return band
