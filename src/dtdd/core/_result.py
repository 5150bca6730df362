"""What the results have in common: tables for pandas, and a view of themselves in a notebook."""

import html
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from dtdd.core._errors import check_choice
from dtdd.core._extras import needed
from dtdd.core._tables import ColumnTable
from dtdd.core._text import counted, printable, shown

Tables = Mapping[str, Callable[[], ColumnTable]]
Facts = Mapping[str, str]
_MAX_ROWS = 12
_MAX_COLUMNS = 10
_WIDEST_CELL = 80
_LINED_UP = ' style="font-family:monospace"'  # So that each slot is a column.


def _escaped(value: object, max_length: int = _WIDEST_CELL) -> str:
    """Notebooks typeset what lies between two dollars in one segment of text, so each gets an element of its own."""
    text = "" if value is None or value != value else shown(value, 4) if isinstance(value, float) else value
    return html.escape(printable(text, max_length)).replace("$", "<span>$</span>")


def _facts_html(title: str, facts: Facts) -> str:
    left = ' style="text-align:left"'
    rows = (
        f"<tr><th{left}>{_escaped(key)}</th><td{left}>{_escaped(text, 300)}</td></tr>" for key, text in facts.items()
    )
    return f"<p><strong>{_escaped(title)}</strong></p><table>{''.join(rows)}</table>"


def _table_html(name: str, table: ColumnTable) -> Iterator[str]:
    heads = list(table)[:_MAX_COLUMNS]
    count = max(map(len, table.values()), default=0)
    extent = f"the first {_MAX_ROWS} of {count:,} rows" if count > _MAX_ROWS else counted(count, "row")
    yield f"<p>{name.capitalize()}: {extent}</p><table><thead><tr>"
    yield from (f"<th>{_escaped(head)}</th>" for head in heads)
    yield f"</tr></thead><tbody{_LINED_UP if name == 'modes' else ''}>"
    for row in zip(*(table[head][:_MAX_ROWS].tolist() for head in heads), strict=True):
        yield f"<tr>{''.join(f'<td>{_escaped(cell)}</td>' for cell in row)}</tr>"
    yield "</tbody></table>"


class Result:
    """The base of every result that has tables. It gives them `to_pandas`, and a view in a notebook."""

    def _tables(self) -> Tables:
        """By name, a function that makes each table. The first is the one that `to_pandas` gives by default."""
        raise NotImplementedError

    def _facts(self) -> Facts:
        """The headline facts that a notebook shows, by label."""
        raise NotImplementedError

    def _previews(self) -> Mapping[str, ColumnTable]:
        name, table = next(iter(self._tables().items()))
        return {name: table()}

    def _table_named(self, name: str | None) -> ColumnTable:
        tables = self._tables()
        name = next(iter(tables)) if name is None else name
        check_choice("the table", name, tables)
        return tables[name]()

    def to_pandas(self, name: str | None = None) -> Any:
        """One of the tables as a DataFrame; by default the first. It needs pandas, which the extra `tables` has."""
        return needed("pandas", "tables", "to_pandas").DataFrame(self._table_named(name))

    def _repr_html_(self) -> str:
        previews = (markup for name, table in self._previews().items() for markup in _table_html(name, table))
        calls = ", ".join(f'<code>to_pandas("{name}")</code>' for name in self._tables())
        return f"<div>{_facts_html(type(self).__name__, self._facts())}{''.join(previews)}<p>In full: {calls}</p></div>"


def facts_of(result: Result) -> Facts:
    """A result's headline facts, by label."""
    return result._facts()
