"""Coupling: which links disturb which."""

import hashlib
from collections.abc import Collection, Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dtdd.core._ids import Spelling

GEOMETRY = "geometry"
NO_COUPLING = "none"
TABLE = "table"
_COLUMNS = ("from", "to", "other_from", "other_to", "inr_db")


class CouplingRow(NamedTuple):
    """The INR at a link's receiver while the other link is on the same part of the band in the same slot."""

    sender: str
    receiver: str
    other_sender: str
    other_receiver: str
    inr_db: float


@dataclass(frozen=True, eq=False)
class CouplingTable:
    """The pairs of links that interfere, as read from `source`."""

    source: str
    rows: Sequence[CouplingRow] = field(repr=False)
    places: Sequence[str] = field(repr=False)  # Of each row, for messages.


@dataclass(frozen=True, slots=True)
class LinkInterference:
    """What interference does to one link of a schedule.

    lost: the part of its noise-only rate that it loses, over all its allocations.
    loudest: the sender and receiver of the link that costs it most, among those that share its band.
    kept_apart: those of the strongest interferer that is kept off its band, and `kept_apart_inr_db` how strong that is.
    """

    sender: str
    receiver: str
    lost: float
    loudest: tuple[str, str] | None = None
    kept_apart: tuple[str, str] | None = None
    kept_apart_inr_db: float | None = None


def as_records(rows: Sequence[CouplingRow]) -> list[dict[str, Any]]:
    """Rows of a coupling table as a network file holds them."""
    return [dict(zip(_COLUMNS, row, strict=True)) for row in rows]


def with_ids_as_in(table: CouplingTable, ids: Collection[str]) -> CouplingTable:
    """The table with each id in the Unicode form that it has among `ids`."""
    respell = Spelling(ids)
    if all(respell(name) == name for name in {name for row in table.rows for name in row[:4]}):
        return table
    rows = [CouplingRow._make((*map(respell, row[:4]), row.inr_db)) for row in table.rows]
    return CouplingTable(table.source, rows, table.places)


def table_among(table: CouplingTable, ids: Set[str]) -> CouplingTable:
    """The table with only the rows whose four nodes are among `ids`."""
    kept = [i for i, row in enumerate(table.rows) if ids >= set(row[:4])]
    return CouplingTable(table.source, [table.rows[i] for i in kept], [table.places[i] for i in kept])


def table_digest(table: CouplingTable, parent_of: Mapping[str, str | None]) -> str:
    """A short hash of the rows that concern a network's links, whatever their order and whatever other rows there are.

    parent_of: each node's parent, by id.
    """

    def is_link(sender: str, receiver: str) -> bool:
        return parent_of.get(sender) == receiver or parent_of.get(receiver) == sender

    rows = with_ids_as_in(table, parent_of).rows
    used = sorted((*row[:4], float(row.inr_db)) for row in rows if is_link(*row[:2]) and is_link(*row[2:4]))
    return hashlib.sha256(ascii(used).encode()).hexdigest()[:16]
