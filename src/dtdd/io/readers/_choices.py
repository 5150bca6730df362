"""What the user says about how to read site and link files."""

import dataclasses
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from dtdd.core._errors import InputError, quote, some
from dtdd.core._ids import normal_form
from dtdd.io.tabular._fields import BUILDING, LINK, SITE
from dtdd.io.tabular._headers import Named, named_columns
from dtdd.io.tabular._reading import Reading
from dtdd.io.tabular._table import Table, key_of
from dtdd.model.options._planning import LinkTableOptions, TableOptions


def _folded(text: str) -> str:
    return normal_form(text).strip().casefold()


class Filter(NamedTuple):
    text: str
    head: str
    keeps: bool
    values: frozenset[str]

    @staticmethod
    def all_of(conditions: Sequence[str]) -> tuple["Filter", ...]:
        found = []
        for text in [conditions] if isinstance(conditions, str) else conditions:
            if not (match := re.fullmatch(r"(.+?)(!?=)=?(.*)", str(text))):
                raise InputError(
                    f"the filter is {quote(text)}; write COLUMN=VALUE or COLUMN!=VALUE, with | between values."
                )
            found.append(Filter(text, match[1], match[2] == "=", frozenset(map(_folded, match[3].split("|")))))
        return tuple(found)


@dataclass(frozen=True)
class ReadingRules:
    named: Mapping[str, Named] = field(default_factory=dict)
    where: Sequence[Filter] = ()  # For the site file or, if it lacks the column, the link file.
    link_where: Sequence[Filter] = ()
    ignore: Sequence[str] = ()
    roles: Mapping[str, str] = field(default_factory=dict)
    crs: str | None = None
    skip_unknown: bool = False
    best_of_repeats: bool = False

    @staticmethod
    def of(options: TableOptions, link_options: LinkTableOptions) -> "ReadingRules":
        """Parse the options' column names and filters."""
        return ReadingRules(
            named=named_columns(options.columns or {}, (*SITE, *LINK, *BUILDING)),
            where=Filter.all_of(options.where),
            link_where=Filter.all_of(link_options.link_where),
            ignore=[options.ignore] if isinstance(options.ignore, str) else options.ignore,
            roles=options.roles or {},
            crs=options.crs,
            skip_unknown=link_options.skip_unknown,
            best_of_repeats=link_options.best_of_repeats,
        )

    @property
    def heads(self) -> list[str]:
        """Every column that the user mentions."""
        return [one.head for one in (*self.named.values(), *self.where, *self.link_where)]  # type: ignore[attr-defined]


def narrowed(table: Table, filters: Iterable[Filter], ignore: Iterable[str]) -> Table:
    """The rows that pass, without the columns that are to be ignored."""
    rows = list(range(len(table)))
    for one in filters:
        texts = table.loose_texts(table.need(one.head))
        rows = [i for i in rows if (_folded(texts[i]) in one.values) == one.keeps]
        if not rows:
            raise InputError(
                f"{table.source}: no row passes {quote(one.text)}; that column holds {some(sorted(set(texts)))}."
            )
    dropped = {key_of(str(head)) for head in ignore}
    kept = {head: cells for head, cells in table.columns.items() if key_of(head) not in dropped}
    return dataclasses.replace(table, columns=kept, repeated=table.repeated - dropped).keep(rows)


def say_filters(reading: Reading, filters: Sequence[Filter], rows_before: int) -> None:
    for one in filters:
        reading.taken.setdefault(reading.table.find(one.head) or "", "")
    if filters:
        passing = " and ".join(quote(one.text) for one in filters)
        reading.say("filter", f"{len(reading.table):,} of {rows_before:,} rows pass {passing}")
