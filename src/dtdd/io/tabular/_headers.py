"""Which field a column's header names, and in what unit."""

import functools
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from dtdd.core._errors import InputError, hint, quote
from dtdd.core._units import RATE, Unit, spellings_of, unit_named
from dtdd.io.tabular._fields import Field, Topic
from dtdd.io.tabular._sheets import Recogniser
from dtdd.io.tabular._table import key_of

_WORD = re.compile(r"(?i:us[ _](?:survey )?f(?:ee|oo)?t)|[^\W_]+(?:/(?i:s|sec)\b)?|\u00b0|(?<=[(\[])'(?=[)\]])")
_OPTION_NAMES = {"class": "traffic_class"}  # As a header, "class" is more often a pole's.
_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z][a-zA-Z])")


class Match(NamedTuple):
    """In order of preference."""

    closeness: int  # 0 for a spelling as listed, 1 with another unit, 2 with words beside it.
    place: int  # Among the field's spellings.
    needs_unit: bool
    unit: Unit | None


def words_of(head: str) -> list[str]:
    return _WORD.findall(_HUMP.sub(" ", unicodedata.normalize("NFKC", head[:200])))


def unit_in(head: str, field: Field) -> tuple[str, Unit | None]:
    """The header's key without its unit, and that unit, if one of its words is a unit for the field."""
    words = words_of(head)
    units = {i: unit for i, word in enumerate(words) if field.unit and (unit := _unit(word, field.unit.quantity))}
    real = {unit for i, unit in units.items() if words[i].lower() != "in"} or set(units.values())
    if len(real) != 1:
        return key_of(head), None
    return key_of("".join(word for i, word in enumerate(words) if i not in units and word.lower() != "in")), real.pop()


def _unit(word: str, quantity: str) -> Unit | None:
    return unit_named("usft" if re.match(r"(?i)us[ _]", word) else word, quantity)


@functools.cache
def _stems(field: Field) -> list[str]:
    """Without units. Those that need no unit come first."""
    listed = [*field.spellings.split(), field.stem, *field.with_unit.split()]
    return list(dict.fromkeys(unit_in(name, field)[0] for name in listed))


@functools.cache
def _pattern(field: Field) -> re.Pattern[str]:
    """Words beside, a stem, more such words, and a unit that is run together with them."""
    beside = "|".join(map(key_of, field.beside.split())) or "(?!)"
    units = "|".join(spellings_of(field.unit.quantity)) if field.unit else "(?!)"
    return re.compile(f"((?:{beside}){{0,3}}?)({'|'.join(_stems(field))})((?:{beside}){{0,3}}?)({units})?")


@functools.lru_cache(maxsize=65_536)
def match(head: str, field: Field) -> Match | None:
    key, unit = unit_in(head, field)
    listed = [key_of(name) for name in (field.name, *field.spellings.split())]
    found = _pattern(field).fullmatch(key)
    if found and found[4] and field.unit:
        if unit:
            return None
        unit = unit_named(re.sub(r"[\W_]", "", head[:200])[-len(found[4]) :], field.unit.quantity)
    if key_of(head) in listed:
        return Match(0, listed.index(key_of(head)), False, unit)
    if not found:
        return None
    needs_unit = field.unit is not None and unit is None and found[2] not in listed
    return Match(2 if found[1] or found[3] else 1, _stems(field).index(found[2]), needs_unit, unit)


def recogniser(fields: Iterable[Field], others: Iterable[str] = ()) -> Recogniser:
    """Tells a table's header row from its titles."""
    patterns = [_pattern(field) for field in fields]
    keys = set(map(key_of, others))
    return functools.cache(lambda key: key in keys or any(pattern.fullmatch(key) for pattern in patterns))


def topic_of(head: str) -> Topic | None:
    words = {word.casefold() for word in words_of(head)}
    key = key_of(head)
    for topic in Topic:
        if any(sign in words or (len(sign) > 5 and sign in key) for sign in topic.value.split()):
            return topic
    return Topic.RATE if any(len(word) > 3 and unit_named(word, RATE) for word in words) else None


class Named(NamedTuple):
    """A column that the user named for a field, as in height_ft=Height."""

    head: str
    unit: Unit | None
    written: str


def named_columns(columns: Mapping[str, str], fields: Iterable[Field]) -> dict[str, Named]:
    """By field. A field may be written in any of the ways that a header may."""
    known = list(dict.fromkeys(fields))
    named = dict[str, Named]()
    for written, head in columns.items():
        found = [(fit, field) for field in known if (fit := match(_OPTION_NAMES.get(written, str(written)), field))]
        if not found or not isinstance(head, str):
            names = [field.name for field in known]
            raise InputError(
                f"a column is named as {quote(written)}={quote(head)}; write FIELD=COLUMN, where the field, in any "
                f"unit, is one of {', '.join(names)}.{hint(written, names)}"
            )
        fit, field = min(found, key=lambda one: one[0].closeness)
        if (before := named.setdefault(field.name, Named(head, fit.unit, written))).written != written:
            raise InputError(f"{quote(before.written)} and {quote(written)} both name {field.name}; keep one.")
    return named
