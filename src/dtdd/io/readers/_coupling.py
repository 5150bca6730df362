"""Coupling tables, and what `coupling=` stands for."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from dtdd.core._errors import InputError, hint, quote, raise_all
from dtdd.io._source import Source, parse_json
from dtdd.io.tabular._fields import COUPLING
from dtdd.io.tabular._headers import recogniser
from dtdd.io.tabular._reading import Reading
from dtdd.io.tabular._sheets import read_table
from dtdd.io.tabular._table import Table
from dtdd.model._coupling import GEOMETRY, NO_COUPLING, CouplingRow, CouplingTable
from dtdd.model.network._network import Network
from dtdd.model.options._scheduling import Coupling, checked_coupling

_NAMES = [field.name for field in COUPLING]
_MOST_DB = 200


def _rows_of(table: Table) -> CouplingTable:
    reading = Reading(table, COUPLING)
    *columns, inr_db = map(reading.required, _NAMES)
    reading.finish()
    places = [table.where(i) for i in range(len(table))]
    raise_all(
        [
            f"{place}: inr_db is {value:g}; give decibels above the receiver's noise, at most {_MOST_DB}, "
            "or remove the row."
            for place, value in zip(places, inr_db, strict=True)
            if math.isnan(value) or value > _MOST_DB
        ]
    )
    rows = list(map(CouplingRow._make, zip(*columns, inr_db, strict=True)))
    raise_all(list(_repeats(rows, places)))
    return CouplingTable(table.source, rows, places)


def _named(row: CouplingRow) -> str:
    return (
        f"{quote(row.sender)} to {quote(row.receiver)} against {quote(row.other_sender)} to {quote(row.other_receiver)}"
    )


def _repeats(rows: Sequence[CouplingRow], places: Sequence[str]) -> Iterator[str]:
    first: dict[tuple[Any, ...], int] = {}
    for i, row in enumerate(rows):
        if (row.sender, row.receiver) == (row.other_sender, row.other_receiver):
            yield f"{places[i]}: {_named(row)} is one link twice; name the other link, or remove the row."
        elif (before := first.setdefault(row[:4], i)) != i:
            yield f"{places[i]}: the pair {_named(row)} is repeated from {places[before]}; keep one."


def _from_records(source: str, records: Any) -> CouplingTable:
    if not isinstance(records, list | tuple) or not all(isinstance(record, Mapping) for record in records):
        raise InputError(f"{source}: it holds {quote(records)}; give a list of rows with {', '.join(_NAMES)}.")
    if not records:
        return CouplingTable(source, (), ())
    return _rows_of(Table.of_records(source, records, [f"entry {i + 1}" for i in range(len(records))]))


def saved_table(network: Network) -> CouplingTable | None:
    """The rows that `plan` kept of a table that it was given."""
    records = (network.channel or {}).get("coupling")
    return None if records is None else _from_records("the network's channel.coupling", records)


def read_coupling(coupling: Coupling) -> CouplingTable | str | None:
    """A table, GEOMETRY, or None for links that do not interfere."""
    coupling = checked_coupling(coupling)
    if coupling is None or coupling == NO_COUPLING:
        return None
    if isinstance(coupling, CouplingTable) or coupling == GEOMETRY:
        return coupling
    try:
        source = Source.read(coupling)
    except InputError as error:
        raise InputError(f"coupling is geometry, none or a table. {error}{hint(coupling, [GEOMETRY])}") from None
    if not source.is_zip and (text := source.text()).lstrip().startswith(("[", "{")):
        content = parse_json(source, text)
        if isinstance(content, Mapping) and isinstance(channel := content.get("channel"), Mapping):
            content = channel.get("coupling", content)  # A saved plan holds its own table.
        return _from_records(source.name, content)
    return _rows_of(read_table(source, recogniser(COUPLING), may_be_empty=True))
