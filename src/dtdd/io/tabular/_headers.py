"""Which field a column's header names, and in what unit."""

import functools
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from dtdd.core._errors import InputError, hint, quote
from dtdd.core._units import RATE, Unit, spellings_of, unit_named
from dtdd.io.tabular._fields import Field, Topic
from dtdd.io.tabular._table import key_of

HeaderTest = Callable[[str], bool]  # Whether a header's key is one that the caller's kind of table would have.

_WORD = re.compile(r"(?i:us[ _](?:survey )?f(?:ee|oo)?t)|[^\W_]+(?:/(?i:s|sec)\b)?|\u00b0|(?<=[(\[])'(?=[)\]])")
_CAMEL_CASE_BREAK = re.compile(r"(?<=[a-z]{2})(?=[A-Z][a-zA-Z])")
_OPTION_SPELLINGS = {"class": "traffic_class"}  # As a header, "class" is more often a pole's.
_SHAPEFILE_NAME_LENGTH = 10
_SEA_LEVEL_WORDS = frozenset(  # With the names of national datums.
    [
        "amsl",
        "asl",
        "msl",
        "masl",
        "mamsl",
        "sea",
        "msnm",
        "aod",
        "aodn",
        "maod",
        "odn",
        "nap",
        "navd",
        "navd88",
        "ngvd",
        "ngvd29",
        "ahd",
        "nhn",
        "ngf",
        "taw",
        "egm96",
        "egm2008",
    ]
)
_NOTHING = "(?!)"  # A pattern that never matches.


class HeaderMatch(NamedTuple):
    """How well a header fits a field."""

    closeness: int  # 0 for a spelling as listed, 1 with another unit, 2 with extra words.
    spelling_index: int  # Among the field's spellings.
    needs_unit: bool  # The header counts only if the cells give a unit.
    unit: Unit | None

    @property
    def rank(self) -> tuple[int, int]:
        """A key that sorts the best match first. The field's own name has (0, 0)."""
        return self.closeness, self.spelling_index


class NamedColumn(NamedTuple):
    """A column that the user named for a field, as in height_ft=Height."""

    header: str
    unit: Unit | None
    field_as_written: str


def words_of(header: str) -> list[str]:
    """Split a header at spaces, punctuation and camel case. A unit such as Mb/s or US ft stays one word."""
    return _WORD.findall(_CAMEL_CASE_BREAK.sub(" ", unicodedata.normalize("NFKC", header[:200])))


def _unit_of_word(word: str, field: Field) -> Unit | None:
    if field.unit is None:
        return None
    return unit_named("usft" if re.match(r"(?i)us[ _]", word) else word, field.unit.quantity)


def stem_and_unit(header: str, field: Field) -> tuple[str, Unit | None]:
    """A header's key without its unit, and that unit. Unless it names just one unit for the field, the key is whole."""
    words = words_of(header)
    unit_by_word = {word: _unit_of_word(word, field) for word in words}
    units = {unit for word, unit in unit_by_word.items() if unit and word.lower() != "in"}
    if not units:  # "in" is inches only where there is no other unit, as there is in "height in ft".
        units = {unit for unit in unit_by_word.values() if unit}
    if len(units) != 1:
        return key_of(header), None
    stem = "".join(word for word in words if not unit_by_word[word] and word.lower() != "in")
    return key_of(stem), units.pop()


@functools.cache
def _stems(field: Field) -> list[str]:
    """The keys of a field's spellings without their units. Those that need no unit come first."""
    spellings = [*field.spellings.split(), field.stem, *field.spellings_with_unit.split()]
    return list(dict.fromkeys(stem_and_unit(spelling, field)[0] for spelling in spellings))


@functools.cache
def _pattern(field: Field) -> re.Pattern[str]:
    """Matches a key in four groups: extra words, a stem, more extra words, and a unit run together with them."""
    extra_words = "|".join(map(key_of, field.extra_words.split())) or _NOTHING
    units = "|".join(spellings_of(field.unit.quantity)) if field.unit else _NOTHING
    stems = "|".join(_stems(field))
    return re.compile(f"((?:{extra_words}){{0,3}}?)({stems})((?:{extra_words}){{0,3}}?)({units})?")


@functools.lru_cache(maxsize=65_536)
def match_header(header: str, field: Field) -> HeaderMatch | None:
    """How well a header fits a field, or None if it does not name that field."""
    key, unit = stem_and_unit(header, field)
    match = _pattern(field).fullmatch(key)
    if match and match[4] and field.unit:
        if unit:  # It has two units.
            return None
        # Taken from the header, as the key has lost the case that tells bytes from bits.
        unit = unit_named(re.sub(r"[\W_]", "", header[:200])[-len(match[4]) :], field.unit.quantity)
    listed_keys = [key_of(name) for name in (field.name, *field.spellings.split())]
    if key_of(header) in listed_keys:
        return HeaderMatch(closeness=0, spelling_index=listed_keys.index(key_of(header)), needs_unit=False, unit=unit)
    if not match:
        return None
    words_before, stem, words_after, _ = match.groups()
    return HeaderMatch(
        closeness=2 if words_before or words_after else 1,
        spelling_index=_stems(field).index(stem),
        needs_unit=field.unit is not None and unit is None and stem not in listed_keys,
        unit=unit,
    )


def header_test(fields: Iterable[Field], more_headers: Iterable[str] = ()) -> HeaderTest:
    """A test for the keys of these fields and headers, which tells a table's header row from its titles."""
    patterns = [_pattern(field) for field in fields]
    keys = set(map(key_of, more_headers))
    return functools.cache(lambda key: key in keys or any(pattern.fullmatch(key) for pattern in patterns))


def topic_of(header: str) -> Topic | None:
    """The kind of quantity that a header's words suggest, if any."""
    words = {word.casefold() for word in words_of(header)}
    key = key_of(header)
    for topic in Topic:
        if any(clue in words or (len(clue) > 5 and clue in key) for clue in topic.value.split()):
            return topic
    return Topic.RATE if any(len(word) > 3 and unit_named(word, RATE) for word in words) else None


def says_sea_level(header: str) -> bool:
    """Whether a header says that its values are above the sea, or a national datum."""
    return bool({word.casefold() for word in words_of(header)} & _SEA_LEVEL_WORDS)


def uncut_field(header: str, fields: Iterable[Field]) -> Field | None:
    """The field that a header named before a shapefile cut it to 10 characters, if any."""
    if len(header) != _SHAPEFILE_NAME_LENGTH:
        return None
    key = key_of(header)
    names = ((field, name) for field in fields for name in (field.name, *field.spellings.split()))
    return next((field for field, name in names if key_of(name).startswith(key) and key_of(name) != key), None)


def named_columns(columns: Mapping[str, str], fields: Iterable[Field]) -> dict[str, NamedColumn]:
    """Parse the option `columns`, and return its columns by field. A field may be written as any header for it may."""
    fields = list(dict.fromkeys(fields))
    named: dict[str, NamedColumn] = {}
    for as_written, header in columns.items():
        spelling = _OPTION_SPELLINGS.get(as_written, str(as_written))
        matches = {field: match for field in fields if (match := match_header(spelling, field))}
        if not matches or not isinstance(header, str):
            names = [field.name for field in fields]
            raise InputError(
                f"a column is named as {quote(as_written)}={quote(header)}; write FIELD=COLUMN, where the field, in "
                f"any unit, is one of {', '.join(names)}.{hint(as_written, names)}"
            )
        field = min(matches, key=lambda field: matches[field].closeness)
        first = named.setdefault(field.name, NamedColumn(header, matches[field].unit, as_written))
        if first.field_as_written != as_written:
            raise InputError(
                f"{quote(first.field_as_written)} and {quote(as_written)} both name {field.name}; keep one."
            )
    return named
