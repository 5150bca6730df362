"""A schedule's flows and allocations, as objects, as columns and as the records of a file."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dtdd.core._options import given
from dtdd.core._tables import ColumnTable, objects_of
from dtdd.model.network._columns import texts_of
from dtdd.model.network._node import FlowId

_MAY_BE_BLANK = ("delay_slots", "offset")
Runs = tuple[tuple[int, int], ...]


@dataclass(frozen=True, slots=True)
class Flow:
    """A flow's rate.

    limit: what holds the rate down: its own "demand"; the time to "transmit" or "receive" at the station
        `limited_by`, more of which would raise it most; or modes that leave it "no slot" there.
    delay_slots: the longest that a bit can take over all hops, from waiting for its links' turns alone.
    """

    ue: str
    direction: str
    rate_mbps: float
    traffic_class: str | None = None
    limit: str | None = None
    limited_by: str | None = None
    delay_slots: float | None = None

    @property
    def id(self) -> FlowId:
        """The flow's name."""
        return FlowId(self.ue, self.direction, self.traffic_class)


@dataclass(frozen=True, slots=True)
class Allocation:
    """A link's share of one slot. On an NR frame, also its PRBs (`blocks`) and symbols, as (first, count) runs.

    offset: under coupling, where in the band the share starts, from 0 to 1.
    """

    sender: str
    receiver: str
    slot: int
    share: float
    blocks: Runs = ()
    symbols: Runs = ()
    offset: float | None = None


def flow_dict(flow: FlowId, **values: Any) -> dict[str, Any]:
    """A flow as a record of a file, with those of some values that are not None."""
    named = {} if flow.traffic_class is None else {"class": flow.traffic_class}
    return {"ue": flow.ue, "direction": flow.direction, **named, **given(**values)}


def finite(value: float) -> float | None:
    """A number, or None for an infinity or NaN, which JSON cannot hold."""
    return value if math.isfinite(value) else None


def _listed(table: ColumnTable, name: str, blank: Any = None) -> Iterable[Any]:
    """A column as Python's own values, with None for NaN."""
    if (column := table.get(name)) is None:
        return itertools.repeat(blank)
    is_blank = np.isnan(column) if column.dtype.kind == "f" and name in _MAY_BE_BLANK else None
    return list((column if is_blank is None or not is_blank.any() else np.where(is_blank, None, column)).tolist())  # type: ignore[call-overload]


def flows_in(table: ColumnTable) -> tuple[Flow, ...]:
    """The rows of a table of flows as objects."""
    names = ("ue", "direction", "rate_mbps", "class", "limit", "limited_by", "delay_slots")
    return tuple(map(Flow, *(_listed(table, name) for name in names)))


def allocations_in(table: ColumnTable) -> tuple[Allocation, ...]:
    """The rows of a table of allocations as objects."""
    place = (_listed(table, "blocks", ()), _listed(table, "symbols", ()), _listed(table, "offset"))
    return tuple(map(Allocation, *(_listed(table, name) for name in ("from", "to", "slot", "share")), *place))


def table_of_flows(flows: Sequence[Flow]) -> ColumnTable:
    """Flows as a table, with the columns named as in a file."""
    kinds = [flow.traffic_class for flow in flows]
    return {
        "ue": texts_of([flow.ue for flow in flows]),
        "direction": texts_of([flow.direction for flow in flows]),
        **({"class": objects_of(kinds)} if any(kind is not None for kind in kinds) else {}),
        "rate_mbps": np.array([flow.rate_mbps for flow in flows], float),
        "limit": objects_of([flow.limit for flow in flows]),
        "limited_by": objects_of([flow.limited_by for flow in flows]),
        "delay_slots": np.array([flow.delay_slots for flow in flows], float),
    }


def table_of_allocations(items: Sequence[Allocation]) -> ColumnTable:
    """Allocations as a table, with the columns named as in a file."""
    table = {
        "from": texts_of([item.sender for item in items]),
        "to": texts_of([item.receiver for item in items]),
        "slot": np.array([item.slot for item in items], np.int64),
        "share": np.array([item.share for item in items], float),
    }
    if any(item.offset is not None for item in items):
        table["offset"] = np.array([item.offset for item in items], float)
    if any(item.blocks for item in items):
        table["blocks"] = objects_of([item.blocks for item in items])
        table["symbols"] = objects_of([item.symbols for item in items])
    return table


def records_in(table: ColumnTable) -> list[dict[str, Any]]:
    """A table's rows as a file holds them: without blanks, and with lists for runs."""
    columns = {name: _listed(table, name) for name in table}
    for name in columns.keys() & {"blocks", "symbols"}:
        columns[name] = [[list(run) for run in runs] or None for runs in columns[name]]
    records = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    for name, values in columns.items():
        if None in values:
            for record in records:
                if record[name] is None:
                    del record[name]
    return records
