"""Traces for a simulation: files that arrive, and capacities that change."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core._errors import InputError, hint, quote, raise_all, some
from dtdd.core._ids import Spelling
from dtdd.core._limits import LARGEST, SMALLEST
from dtdd.core._paths import PathLike
from dtdd.io._source import Source
from dtdd.io.tabular._fields import ARRIVALS, CAPACITY_CHANGES
from dtdd.io.tabular._headers import recogniser
from dtdd.io.tabular._reading import Reading
from dtdd.io.tabular._sheets import read_table
from dtdd.io.tabular._table import Table, key_of
from dtdd.model.network._columns import CAPACITIES
from dtdd.model.network._network import Network, forest_of
from dtdd.model.network._node import FlowId

_WAYS = {"dl": "dl", "downlink": "dl", "down": "dl", "ul": "ul", "uplink": "ul", "up": "ul"}


def _in_range(table: Table, head: str, values: Sequence[Any], low: float, high: float) -> None:
    raise_all(
        [
            f"{table.where(i)}: {head} is {value:g}; give a number from {low:g} to {high:g}."
            for i, value in enumerate(values)
            if value is not None and not low <= value <= high
        ]
    )


def _measured(reading: Reading, name: str, low: float) -> Floats:
    if len(found := reading.candidates(name)) > 1:
        raise InputError(f"{reading.table.source}: {some([one.head for one in found])} could each be {name}; keep one.")
    values = reading.required(name)
    _in_range(reading.table, name, values, low, LARGEST)
    return np.array(values, float)


def read_arrivals(path: PathLike, network: Network) -> tuple[Floats, Ints, Floats]:
    """Each file's time in seconds, flow and size in Mbit."""
    table = read_table(Source.read(path), recogniser(ARRIVALS))
    reading = Reading(table, ARRIVALS)
    spelt = Spelling(forest_of(network).index)
    time_s = _measured(reading, "time_s", 0)
    size_mbit = _measured(reading, "size_mbit", 1e-6)
    names = [
        FlowId(spelt(ue), _WAYS.get(key_of(way), way), kind)
        for ue, way, kind in zip(
            reading.required("ue"), reading.required("direction"), reading.read("class"), strict=True
        )
    ]
    reading.finish()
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
    table = read_table(Source.read(path), recogniser(CAPACITY_CHANGES))
    index = forest_of(network).index
    reading = Reading(table, CAPACITY_CHANGES)
    time_s = _measured(reading, "time_s", 0)
    names = list(map(Spelling(index), reading.required("node")))
    columns = [reading.read(name) for name in CAPACITIES]
    reading.finish()
    if len(reading.taken) == 2:
        reading.need(CAPACITIES[0])
    unknown = (i for i, name in enumerate(names) if name not in index or network[name].parent is None)
    raise_all(
        [
            f"{table.where(i)}: {quote(names[i])} is not a node with a parent; name the lower end of the link."
            + (hint(names[i], index) if n < 10 and names[i] not in index else "")
            for n, i in enumerate(unknown)
        ]
    )
    for name, values in zip(CAPACITIES, columns, strict=True):
        _in_range(table, name, values, 0, LARGEST)
    mbps = np.array(columns, float).T
    row, way = np.nonzero(~np.isnan(mbps))
    link = 2 * np.array([index[name] for name in names], np.int64)[row] + way
    mbps = mbps[row, way]
    order = np.lexsort((link, time_s[row]))
    row = row[order]
    link = link[order]
    mbps = mbps[order]
    repeats = (np.diff(link) == 0) & (np.diff(time_s[row]) == 0) & (np.diff(mbps) != 0)
    raise_all(
        [
            f"{table.where(row[i + 1])}: {quote(names[row[i]])} has {mbps[i + 1]:g} Mb/s here but {mbps[i]:g} "
            f"for the same time at {table.where(row[i])}; keep one."
            for i in np.flatnonzero(repeats).tolist()
        ]
    )
    return time_s[row], link, np.where(mbps < SMALLEST, 0.0, mbps)
