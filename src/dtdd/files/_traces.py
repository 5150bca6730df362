"""Traces for a simulation: files that arrive, and capacities that change."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dtdd.files._network import CAPACITIES
from dtdd.files._sheets import one_of, read_table
from dtdd.files._source import PathLike, Source
from dtdd.files._table import Table, key_of
from dtdd.model._arrays import Floats, Ints
from dtdd.model._errors import InputError, hint, quote, raise_all, some
from dtdd.model._limits import LARGEST, SMALLEST
from dtdd.model._network import Network, forest_of
from dtdd.model._node import FlowId

_TIMES = {"time_s": 1.0, "time_ms": 1e-3}
_SIZES = {"size_mbit": 1.0, "size_mbyte": 8.0, "size_bytes": 8e-6}
_WAYS = {"dl": "dl", "downlink": "dl", "down": "dl", "ul": "ul", "uplink": "ul", "up": "ul"}


def _in_range(table: Table, head: str, values: Sequence[Any], low: float, high: float) -> None:
    raise_all(
        [
            f"{table.where(i)}: {head} is {value:g}; give a number from {low:g} to {high:g}."
            for i, value in enumerate(values)
            if value is not None and not low <= value <= high
        ]
    )


def _measured(table: Table, units: Mapping[str, float], low: float) -> tuple[str, Floats]:
    """The one column that gives a quantity, in the first of its units."""
    given = [name for name in units if table.find(name)]
    if len(given) != 1:
        raise InputError(
            f"{table.source}: it needs exactly one of the columns {', '.join(units)}, and has "
            f"{some(list(table.columns))}; name the column with its unit."
        )
    head, scale = table.need(given[0]), units[given[0]]
    values = table.required(head, table.numbers(head))
    _in_range(table, head, values, low / scale, LARGEST / scale)
    return head, np.array(values, float) * scale


def read_arrivals(path: PathLike, network: Network) -> tuple[Floats, Ints, Floats]:
    """Each file's time in seconds, flow and size in Mbit."""
    table = read_table(Source.read(path), one_of(_TIMES, _SIZES, ("ue", "direction", "class")))
    (time_head, time_s), (size_head, size_mbit) = _measured(table, _TIMES, 0), _measured(table, _SIZES, 1e-6)
    ue_head, way_head, class_head = table.need("ue"), table.need("direction"), table.find("class")
    table.check_unused((time_head, size_head, ue_head, way_head, class_head), ("class",))
    ues, ways = (table.required(head, table.texts(head)) for head in (ue_head, way_head))
    names = [
        FlowId(ue, _WAYS.get(key_of(way), way), kind)
        for ue, way, kind in zip(ues, ways, table.texts(class_head), strict=True)
    ]
    index = {flow: f for f, flow in enumerate(network.flows)}
    raise_all(
        [
            f"{table.where(i)}: the network has no flow {quote(str(names[i]))}; name a UE, dl or ul, and its "
            "class if it has any." + (hint(str(names[i]), map(str, index)) if n < 10 else "")
            for n, i in enumerate(i for i, name in enumerate(names) if name not in index)
        ]
    )
    return time_s, np.array([index[name] for name in names], np.int64), size_mbit


def read_capacities(path: PathLike, network: Network) -> tuple[Floats, Ints, Floats]:
    """Each change's time in seconds, link (2 * node + direction) and new capacity. A blank changes nothing."""
    table = read_table(Source.read(path), one_of(_TIMES, CAPACITIES, ("node", "id")))
    time_head, time_s = _measured(table, _TIMES, 0)
    node_head, heads = table.need("node", "id"), [table.find(name) for name in CAPACITIES]
    table.check_unused((time_head, node_head, *heads), CAPACITIES)
    if not any(heads):
        table.need(CAPACITIES[0])
    names, index = table.required(node_head, table.texts(node_head)), forest_of(network).index
    unknown = (i for i, name in enumerate(names) if name not in index or network[name].parent is None)
    raise_all(
        [
            f"{table.where(i)}: {quote(names[i])} is not a node with a parent; name the lower end of the link."
            + (hint(names[i], index) if n < 10 and names[i] not in index else "")
            for n, i in enumerate(unknown)
        ]
    )
    columns = [table.numbers(head) for head in heads]
    for head, values in zip(heads, columns, strict=True):
        _in_range(table, head or "", values, 0, LARGEST)
    mbps = np.array(columns, float).T
    row, way = np.nonzero(~np.isnan(mbps))
    link, mbps = 2 * np.array([index[name] for name in names], np.int64)[row] + way, mbps[row, way]
    order = np.lexsort((link, time_s[row]))
    row, link, mbps = row[order], link[order], mbps[order]
    repeats = (np.diff(link) == 0) & (np.diff(time_s[row]) == 0) & (np.diff(mbps) != 0)
    raise_all(
        [
            f"{table.where(row[i + 1])}: {quote(names[row[i]])} has {mbps[i + 1]:g} Mb/s here but {mbps[i]:g} "
            f"for the same time at {table.where(row[i])}; keep one."
            for i in np.flatnonzero(repeats).tolist()
        ]
    )
    return time_s[row], link, np.where(mbps < SMALLEST, 0.0, mbps)
