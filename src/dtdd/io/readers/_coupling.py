"""Coupling tables, and what `coupling=` stands for."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from dtdd.core._errors import InputError, hint, quote, raise_all
from dtdd.core._ids import Spelling
from dtdd.io._source import Source, parse_json
from dtdd.io.tabular._fields import COUPLING
from dtdd.io.tabular._headers import recogniser
from dtdd.io.tabular._reading import Reading
from dtdd.io.tabular._sheets import read_table
from dtdd.io.tabular._table import Table
from dtdd.model._coupling import GEOMETRY, NO_COUPLING, CouplingRow, CouplingTable
from dtdd.model.network._network import Network
from dtdd.model.options._scheduling import Coupling, checked_coupling
from dtdd.radio.interference._inr import InrSource, LinksInUse, TableInr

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


def as_records(rows: Sequence[CouplingRow]) -> list[dict[str, Any]]:
    return [dict(zip(_NAMES, row, strict=True)) for row in rows]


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


def respelt(table: CouplingTable, ids: Collection[str]) -> CouplingTable:
    spelt = Spelling(ids)
    if all(spelt(name) == name for name in {name for row in table.rows for name in row[:4]}):
        return table
    return CouplingTable(
        table.source, [CouplingRow._make((*map(spelt, row[:4]), row.inr_db)) for row in table.rows], table.places
    )


def _unknown(network: Network, table: CouplingTable, others_pass: bool) -> Iterator[str]:
    hints = 10  # Finding a near name is slow, and only the first problems are shown.
    known = {link for node in network.nodes for link in ((node.id, node.parent), (node.parent, node.id))}
    for row, place in zip(table.rows, table.places, strict=True):
        for sender, receiver in ((row.sender, row.receiver), (row.other_sender, row.other_receiver)):
            if (sender, receiver) in known:
                continue
            if missing := [name for name in (sender, receiver) if name not in network]:
                hints -= 1
                near = hint(missing[0], network) if hints >= 0 else ""
                yield f"{place}: unknown link, as {quote(missing[0])} is not a node; correct or remove the row.{near}"
            elif not others_pass:
                yield (
                    f"{place}: unknown link from {quote(sender)} to {quote(receiver)}, as neither is the other's "
                    "parent; correct or remove the row."
                )


def hearing_for(network: Network, coupling: CouplingTable | str, links: LinksInUse) -> InrSource:
    if isinstance(coupling, CouplingTable):
        coupling = respelt(coupling, {node.id for node in network.nodes})
        # A table for a plan names the links that it might have chosen too.
        raise_all(list(_unknown(network, coupling, others_pass="coupling" in (network.channel or {}))))
        return TableInr(network, links, coupling)
    from dtdd.radio.interference._geometry import (
        GeometricInr,  # It loads SciPy's spatial code, which a table does not need.
    )

    return GeometricInr(network, links)
