"""The units that people write, and how to convert between them."""

import functools
import math
import re
import unicodedata
from typing import NamedTuple

LENGTH = "length"
RATE = "rate"
POWER = "power"
FREQUENCY = "frequency"
RATIO = "ratio"
GAIN = "gain"
ANGLE = "angle"
TIME = "time"
SIZE = "size"


class Unit(NamedTuple):
    """A unit of one quantity, and the ways in which people spell it."""

    symbol: str
    quantity: str
    scale: float  # In the first unit of its quantity; for a power, in milliwatts.
    spellings: str  # In lower case, without punctuation. The first ends a field's name, as in height_ft.
    is_decibels: bool = False

    @property
    def suffix(self) -> str:
        """How the unit ends a field's name, as ft does in height_ft."""
        return self.spellings.split()[0]


def _bit_rate(prefix: str, word: str, scale_mbps: float) -> Unit:
    p = prefix.lower()
    return Unit(f"{prefix}b/s", RATE, scale_mbps, f"{p}bps {p}bs {p}bit {p}bits {p}bitps {p}bitsec {p}bitss {word}bits")


UNITS = (
    Unit("m", LENGTH, 1.0, "m metre metres meter meters"),
    Unit("km", LENGTH, 1e3, "km kilometre kilometres kilometer kilometers"),
    Unit("cm", LENGTH, 1e-2, "cm"),
    Unit("mm", LENGTH, 1e-3, "mm"),
    Unit("ft", LENGTH, 0.3048, "ft feet foot"),
    Unit("US ft", LENGTH, 1200 / 3937, "usft ftus"),
    Unit("in", LENGTH, 0.0254, "in inch inches"),
    Unit("yd", LENGTH, 0.9144, "yd yard yards"),
    Unit("mi", LENGTH, 1609.344, "mi mile miles"),
    _bit_rate("M", "mega", 1.0),
    _bit_rate("G", "giga", 1e3),
    _bit_rate("k", "kilo", 1e-3),
    _bit_rate("", "", 1e-6),
    Unit("Gbyte/s", RATE, 8e3, "gbytes gbyteps"),
    Unit("Mbyte/s", RATE, 8.0, "mbytes mbyteps"),
    Unit("kbyte/s", RATE, 8e-3, "kbytes kbyteps"),
    Unit("byte/s", RATE, 8e-6, "bytes byteps"),
    Unit("dBm", POWER, 1.0, "dbm", is_decibels=True),
    Unit("dBW", POWER, 1e3, "dbw", is_decibels=True),
    Unit("W", POWER, 1e3, "w watt watts"),
    Unit("mW", POWER, 1.0, "mw milliwatt milliwatts"),
    Unit("GHz", FREQUENCY, 1.0, "ghz"),
    Unit("MHz", FREQUENCY, 1e-3, "mhz"),
    Unit("kHz", FREQUENCY, 1e-6, "khz"),
    Unit("Hz", FREQUENCY, 1e-9, "hz"),
    Unit("dB", RATIO, 1.0, "db", is_decibels=True),
    Unit("linear", RATIO, 1.0, "linear lin"),
    Unit("dBi", GAIN, 1.0, "dbi db", is_decibels=True),
    Unit("dBd", GAIN, 10**0.215, "dbd", is_decibels=True),
    Unit("degrees", ANGLE, 1.0, "deg degree degrees"),
    Unit("rad", ANGLE, 180 / math.pi, "rad radians"),
    Unit("s", TIME, 1.0, "s sec second seconds"),
    Unit("ms", TIME, 1e-3, "ms msec milliseconds"),
    Unit("\u00b5s", TIME, 1e-6, "us \u03bcs usec"),
    Unit("ns", TIME, 1e-9, "ns"),
    Unit("Mbit", SIZE, 1.0, "mbit mbits"),
    Unit("Gbit", SIZE, 1e3, "gbit gbits"),
    Unit("kbit", SIZE, 1e-3, "kbit kbits"),
    Unit("bit", SIZE, 1e-6, "bit bits"),
    Unit("Gbyte", SIZE, 8e3, "gbyte gbytes"),
    Unit("Mbyte", SIZE, 8.0, "mbyte mbytes"),
    Unit("kbyte", SIZE, 8e-3, "kbyte kbytes"),
    Unit("byte", SIZE, 8e-6, "bytes byte"),
)
_BY_SPELLING = {(unit.quantity, word): unit for unit in UNITS for word in unit.spellings.split()}
_BY_SUFFIX = {unit.suffix: unit for unit in reversed(UNITS)}
_SIGNS = {"'": "ft", "\u2032": "ft", "\u2019": "ft", '"': "in", "\u2032\u2032": "in", "\u00b0": "deg"}
_BYTES = re.compile(r"([kKMG]?)B(/s|ps|)")  # Only the capital tells them from bits.
_WITH_UNIT = re.compile(r"(.*[\d.,])\s*([^\d\s.,][^\d,]{0,14})", re.DOTALL)


@functools.lru_cache(maxsize=4096)
def unit_named(text: str, quantity: str) -> Unit | None:
    """The unit of a quantity that some text spells, or None."""
    text = unicodedata.normalize("NFKC", text).strip()
    if match := _BYTES.fullmatch(text):
        text = f"{match[1]}byte{match[2]}"
    return _BY_SPELLING.get((quantity, re.sub(r"[\W_]", "", _SIGNS.get(text, text).casefold())))


def spellings_of(quantity: str) -> list[str]:
    """Every spelling of every unit of a quantity."""
    return [word for kind, word in _BY_SPELLING if kind == quantity]


def unit_of(name: str) -> Unit | None:
    """The unit that a field's or an option's name ends in, or None."""
    if name == "seconds":
        return _BY_SUFFIX["s"]
    stem, _, suffix = name.rpartition("_")
    return _BY_SUFFIX.get(suffix) if stem and not stem.endswith("_per") else None


def split_unit(text: str, quantity: str) -> tuple[str, Unit | None]:
    """The number and the unit of "40 ft". Anything else comes back whole."""
    match = _WITH_UNIT.fullmatch(text.strip()) if len(text) < 100 else None
    unit = match and unit_named(match[2], quantity)
    return (match[1], unit) if match and unit else (text, None)


def converted(value: float, unit: Unit, wanted: Unit) -> float:
    """A value in another unit of the same quantity. Raises ValueError for a negative power in decibels."""
    if unit == wanted:
        return value
    if not wanted.is_decibels:
        return value * unit.scale / wanted.scale
    if unit.is_decibels:
        return value + 10 * math.log10(unit.scale / wanted.scale)
    return 10 * (math.log10(value) + math.log10(unit.scale / wanted.scale)) if value else -math.inf


def amount(text: str, wanted: Unit | None) -> float:
    """A number as typed in an option, with or without a unit. Raises ValueError for anything else."""
    number, unit = split_unit(text, wanted.quantity) if wanted else (text, None)
    return converted(float(number), unit, wanted) if unit and wanted else float(number)
