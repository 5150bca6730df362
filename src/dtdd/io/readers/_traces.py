"""Traces for a simulation: files that arrive, and capacities that change."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core._errors import InputError, hint, quote, raise_all, some
from dtdd.core._ids import Spelling
from dtdd.core._limits import LARGEST, SMALLEST
from dtdd.core._paths import PathLike
from dtdd.core._text import in_digits
from dtdd.io._source import Source
from dtdd.io.tabular._fields import ARRIVAL_FIELDS, CAPACITY_CHANGE_FIELDS
from dtdd.io.tabular._files import read_table
from dtdd.io.tabular._headers import header_test
from dtdd.io.tabular._reader import TableReader
from dtdd.io.tabular._table import Table, key_of
from dtdd.model.network._columns import CAPACITIES
from dtdd.model.network._network import Network, forest_of
from dtdd.model.network._node import FlowId

_DIRECTION_BY_WORD = {"dl": "dl", "downlink": "dl", "down": "dl", "ul": "ul", "uplink": "ul", "up": "ul"}
_MAX_HINTS = 10  # Only so many errors are shown, and a hint is slow to find.


class ArrivalTrace(NamedTuple):
    """The files that arrive, in the order of their rows."""

    time_s: Floats
    flow: Ints  # An index into the network's flows.
    size_mbit: Floats


class CapacityTrace(NamedTuple):
    """The changes of capacity, in order of time and then of link."""

    time_s: Floats
    link: Ints  # 2 * node + direction
    capacity_mbps: Floats


def _check_range(table: Table, name: str, values: Sequence[Any], low: float) -> None:
    raise_all(
        [
            f"{table.where(i)}: {name} is {in_digits(value)}; give a number from {in_digits(low)} to "
            f"{in_digits(LARGEST)}."
            for i, value in enumerate(values)
            if value is not None and not low <= value <= LARGEST
        ]
    )


def _read_numbers(reader: TableReader, name: str, low: float) -> Floats:
    """A field that exactly one column must give, with a number of at least `low` in every row."""
    headers = [column.header for column in reader.candidates(name)]
    if len(headers) > 1:
        raise InputError(f"{reader.table.source}: {some(headers)} could each be {name}; keep one.")
    values = reader.read_required(name)
    _check_range(reader.table, name, values, low)
    return np.array(values, float)


def read_arrivals(path: PathLike, network: Network) -> ArrivalTrace:
    """Read a table with a row for each file that arrives at one of a network's flows."""
    table = read_table(Source.read(path), header_test(ARRIVAL_FIELDS))
    reader = TableReader(table, ARRIVAL_FIELDS)
    match_id = Spelling(forest_of(network).index)
    time_s = _read_numbers(reader, "time_s", low=0)
    size_mbit = _read_numbers(reader, "size_mbit", low=1e-6)
    ues = reader.read_required("ue")
    directions = reader.read_required("direction")
    classes = reader.read("class")
    flows = [
        FlowId(match_id(ue), _DIRECTION_BY_WORD.get(key_of(direction), direction), traffic_class)
        for ue, direction, traffic_class in zip(ues, directions, classes, strict=True)
    ]
    reader.finish()
    index_by_flow = {flow: i for i, flow in enumerate(network.flows)}
    unknown_rows = [i for i, flow in enumerate(flows) if flow not in index_by_flow]
    raise_all(
        [
            f"{table.where(i)}: the network has no flow {quote(str(flows[i]))}; name a UE, dl or ul, and its "
            "class if it has any." + (hint(str(flows[i]), map(str, index_by_flow)) if rank < _MAX_HINTS else "")
            for rank, i in enumerate(unknown_rows)
        ]
    )
    return ArrivalTrace(time_s, np.array([index_by_flow[flow] for flow in flows], np.int64), size_mbit)


def _child_indices(table: Table, ids: Sequence[str], network: Network) -> Ints:
    """The index of each row's node, which must have a parent, since it stands for the link to that."""
    index = forest_of(network).index
    bad_rows = [i for i, node in enumerate(ids) if node not in index or network[node].parent is None]
    raise_all(
        [
            f"{table.where(i)}: {quote(ids[i])} is not a node with a parent; name the lower end of the link."
            + (hint(ids[i], index) if rank < _MAX_HINTS and ids[i] not in index else "")
            for rank, i in enumerate(bad_rows)
        ]
    )
    return np.array([index[node] for node in ids], np.int64)


def read_capacities(path: PathLike, network: Network) -> CapacityTrace:
    """Read a table with the new DL and UL capacities of a node's link at some time. A blank changes nothing."""
    table = read_table(Source.read(path), header_test(CAPACITY_CHANGE_FIELDS))
    reader = TableReader(table, CAPACITY_CHANGE_FIELDS)
    time_s = _read_numbers(reader, "time_s", low=0)
    ids = list(map(Spelling(forest_of(network).index), reader.read_required("node")))
    capacity_columns = [reader.read(name) for name in CAPACITIES]
    reader.finish()
    if reader.fields_read().isdisjoint(CAPACITIES):
        reader.require(CAPACITIES[0])
    child = _child_indices(table, ids, network)
    for name, values in zip(CAPACITIES, capacity_columns, strict=True):
        _check_range(table, name, values, low=0)

    cells_mbps = np.array(capacity_columns, float).T  # [rows, directions]
    row, direction = np.nonzero(~np.isnan(cells_mbps))
    link = 2 * child[row] + direction
    order = np.lexsort((link, time_s[row]))
    capacity_mbps = cells_mbps[row, direction][order]
    row = row[order]
    link = link[order]
    conflicts = (np.diff(link) == 0) & (np.diff(time_s[row]) == 0) & (np.diff(capacity_mbps) != 0)
    raise_all(
        [
            f"{table.where(row[i + 1])}: {quote(ids[row[i]])} has {in_digits(capacity_mbps[i + 1])} Mb/s here but "
            f"{in_digits(capacity_mbps[i])} for the same time at {table.where(row[i])}; keep one."
            for i in np.flatnonzero(conflicts).tolist()
        ]
    )
    return CapacityTrace(time_s[row], link, np.where(capacity_mbps < SMALLEST, 0.0, capacity_mbps))
