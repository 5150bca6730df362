"""What the user says about how to read site and link files: named columns, row filters, role words and the system."""

import dataclasses
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from dtdd.core._errors import InputError, quote, some
from dtdd.core._ids import normal_form
from dtdd.io.tabular._fields import BUILDING_FIELDS, LINK_FIELDS, SITE_FIELDS
from dtdd.io.tabular._headers import NamedColumn, named_columns
from dtdd.io.tabular._reader import TableReader
from dtdd.io.tabular._table import Table, key_of
from dtdd.model.options._planning import LinkTableOptions, TableOptions


def _fold(text: str) -> str:
    return normal_form(text).strip().casefold()


class RowFilter(NamedTuple):
    """A condition such as owner=city|county or status!=Retired."""

    text: str  # As the user wrote it.
    header: str
    keeps_matches: bool  # False for !=.
    values: frozenset[str]

    def passes(self, cell_text: str) -> bool:
        """Whether a row with this text in the filter's column is kept. Case does not count."""
        return (_fold(cell_text) in self.values) == self.keeps_matches


def _parse_filter(text: str) -> RowFilter:
    match = re.fullmatch(r"(.+?)(!?=)=?(.*)", str(text))
    if not match:
        raise InputError(f"the filter is {quote(text)}; write COLUMN=VALUE or COLUMN!=VALUE, with | between values.")
    header, operator, values = match.groups()
    return RowFilter(text, header, keeps_matches=operator == "=", values=frozenset(map(_fold, values.split("|"))))


def _as_list(texts: str | Sequence[str]) -> Sequence[str]:
    return [texts] if isinstance(texts, str) else texts


@dataclass(frozen=True)
class ReadingRules:
    """The options for reading tables, parsed. Each field but `named` has the name of its option."""

    named: Mapping[str, NamedColumn] = field(default_factory=dict)  # The option `columns`, by field.
    where: Sequence[RowFilter] = ()  # For the site file or, if it lacks the column, the link file.
    link_where: Sequence[RowFilter] = ()
    ignore: Sequence[str] = ()
    roles: Mapping[str, str] = field(default_factory=dict)
    crs: str | None = None
    skip_unknown: bool = False
    best_of_repeats: bool = False

    @staticmethod
    def from_options(options: TableOptions, link_options: LinkTableOptions) -> "ReadingRules":
        """Parse the options' column names and filters."""
        return ReadingRules(
            named=named_columns(options.columns or {}, (*SITE_FIELDS, *LINK_FIELDS, *BUILDING_FIELDS)),
            where=tuple(map(_parse_filter, _as_list(options.where))),
            link_where=tuple(map(_parse_filter, _as_list(link_options.link_where))),
            ignore=_as_list(options.ignore),
            roles=options.roles or {},
            crs=options.crs,
            skip_unknown=link_options.skip_unknown,
            best_of_repeats=link_options.best_of_repeats,
        )

    @property
    def headers(self) -> list[str]:
        """The header of every column that the user names or filters by."""
        filters = (*self.where, *self.link_where)
        return [column.header for column in self.named.values()] + [row_filter.header for row_filter in filters]

    def shared_among(self, tables: Sequence[Table | None]) -> list["ReadingRules"]:
        """The rules for each of several tables, of which the first is the sites'.

        A named column goes to every table that has it, and a filter to the first that has. What none has stays with
        the sites.
        """

        def owners(header: str) -> list[int]:
            return [i for i, table in enumerate(tables) if table is not None and table.find(header)] or [0]

        return [
            dataclasses.replace(
                self,
                named={name: column for name, column in self.named.items() if i in owners(column.header)},
                where=[row_filter for row_filter in self.where if i == owners(row_filter.header)[0]],
            )
            for i in range(len(tables))
        ]


def filter_table(table: Table, filters: Iterable[RowFilter], ignore: Iterable[str]) -> Table:
    """The rows that pass every filter, without the columns to `ignore`. A filter that leaves no row is refused."""
    rows = list(range(len(table)))
    for row_filter in filters:
        texts = table.loose_texts(table.require(row_filter.header))
        rows = [i for i in rows if row_filter.passes(texts[i])]
        if not rows:
            raise InputError(
                f"{table.source}: no row passes {quote(row_filter.text)}; that column holds {some(sorted(set(texts)))}."
            )
    ignored_keys = {key_of(str(header)) for header in ignore}
    columns = {header: cells for header, cells in table.columns.items() if key_of(header) not in ignored_keys}
    return dataclasses.replace(table, columns=columns, repeated_keys=table.repeated_keys - ignored_keys).take(rows)


def remark_on_filters(reader: TableReader, filters: Sequence[RowFilter], rows_before: int) -> None:
    """Put in the account how many rows passed the filters, and count their columns as used."""
    for row_filter in filters:
        reader.used.setdefault(reader.table.find(row_filter.header) or "", "")
    if filters:
        conditions = " and ".join(quote(row_filter.text) for row_filter in filters)
        reader.remark("filter", f"{len(reader.table):,} of {rows_before:,} rows pass {conditions}")
