"""Coupling tables, which give the INR between pairs of links, and what `coupling=` stands for."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from dtdd.core._errors import InputError, hint, quote, raise_all
from dtdd.core._spelling import spelt
from dtdd.core._text import in_digits
from dtdd.io._source import Source
from dtdd.io.formats._json import parse_json
from dtdd.io.tabular._fields import COUPLING_FIELDS
from dtdd.io.tabular._files import read_table
from dtdd.io.tabular._headers import header_test
from dtdd.io.tabular._reader import TableReader
from dtdd.io.tabular._table import Table
from dtdd.model._coupling import GEOMETRY, NO_COUPLING, CouplingRow, CouplingTable
from dtdd.model.network._network import Network
from dtdd.model.options._scheduling import Coupling, checked_coupling

_FIELD_NAMES = [field.name for field in COUPLING_FIELDS]
_MAX_INR_DB = 200


def _pair_text(row: CouplingRow) -> str:
    return (
        f"{quote(row.sender)} to {quote(row.receiver)} against {quote(row.other_sender)} to {quote(row.other_receiver)}"
    )


def _check_pairs(rows: Sequence[CouplingRow], places: Sequence[str]) -> None:
    """Refuse a link that is paired with itself, and a pair that has two rows."""
    problems = []
    row_by_pair: dict[tuple[Any, ...], int] = {}
    for i, row in enumerate(rows):
        victim = (row.sender, row.receiver)
        interferer = (row.other_sender, row.other_receiver)
        if victim == interferer:
            problems.append(
                f"{places[i]}: {_pair_text(row)} is one link twice; name the other link, or remove the row."
            )
            continue
        first = row_by_pair.setdefault((victim, interferer), i)
        if first != i:
            problems.append(f"{places[i]}: the pair {_pair_text(row)} is repeated from {places[first]}; keep one.")
    raise_all(problems)


def _from_table(table: Table) -> CouplingTable:
    reader = TableReader(table, COUPLING_FIELDS)
    *link_ends, inrs_db = map(reader.read_required, _FIELD_NAMES)
    reader.finish()
    places = [table.where(i) for i in range(len(table))]
    raise_all(
        [
            f"{place}: inr_db is {in_digits(inr_db)}; give decibels above the receiver's noise, at most {_MAX_INR_DB}, "
            "or remove the row."
            for place, inr_db in zip(places, inrs_db, strict=True)
            if math.isnan(inr_db) or inr_db > _MAX_INR_DB
        ]
    )
    rows = list(map(CouplingRow._make, zip(*link_ends, inrs_db, strict=True)))
    _check_pairs(rows, places)
    return CouplingTable(table.source, rows, places)


def table_from_records(source: str, records: Any) -> CouplingTable:
    """A coupling table from the list of objects that JSON holds it as."""
    if not isinstance(records, list | tuple) or not all(isinstance(record, Mapping) for record in records):
        raise InputError(f"{source}: it holds {quote(records)}; give a list of rows with {', '.join(_FIELD_NAMES)}.")
    if not records:
        return CouplingTable(source, (), ())
    return _from_table(Table.from_numbered_records(source, records, "entry"))


def _from_file(source: Source) -> CouplingTable:
    """A coupling table is only ever JSON, xlsx or CSV, so `detect_format` does not apply."""
    text = "" if source.is_zip else source.text()
    if not text.lstrip().startswith(("[", "{")):
        return _from_table(read_table(source, header_test(COUPLING_FIELDS)))
    content = parse_json(source, text)
    if isinstance(content, Mapping) and isinstance(content.get("channel"), Mapping):
        return table_from_records(source.name, content["channel"].get("coupling", content))  # A saved plan's own.
    if content == []:
        raise source.error(f"it has no rows; for links that do not interfere, use {spelt('coupling', NO_COUPLING)}.")
    return table_from_records(source.name, content)


def saved_coupling_table(network: Network) -> CouplingTable | None:
    """The coupling table that `plan` was given and kept in a network's channel, or None."""
    records = (network.channel or {}).get("coupling")
    return None if records is None else table_from_records("the network's channel.coupling", records)


def read_coupling(coupling: Coupling) -> CouplingTable | str | None:
    """Resolve the option `coupling` to a table, to GEOMETRY, or to None for links that do not interfere."""
    coupling = checked_coupling(coupling)
    if coupling is None or coupling == NO_COUPLING:
        return None
    if isinstance(coupling, CouplingTable) or coupling == GEOMETRY:
        return coupling
    try:
        source = Source.read(coupling)
    except InputError as error:
        raise InputError(f"coupling is geometry, none or a table. {error}{hint(coupling, [GEOMETRY])}") from None
    return _from_file(source)
