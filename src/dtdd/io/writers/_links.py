"""A table of links as CSV, or as lines for a GIS. It may have millions of rows, so it is written by columns."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dtdd.core._arrays import Ints
from dtdd.core._paths import PathLike
from dtdd.io.writers._geojson import map_positions
from dtdd.io.writers._saving import LINK_FILE, PATH_CSV, check_ending, csv_text
from dtdd.io.writers._staging import writing
from dtdd.model._paths import Paths, angles_of
from dtdd.model.network._node import Node

_ROWS_AT_ONCE = 200_000


def _cell_texts(name: str, values: NDArray[Any], quote_text: Callable[[str], str], blank: str) -> list[str]:
    """A column's values as text, with numbers to two decimals. Each distinct value is formatted only once."""
    if values.dtype == object:
        quoted = {text: quote_text(text) if text else blank for text in set(values.tolist())}
        return list(map(quoted.__getitem__, values.tolist()))
    if name.endswith("_mbps"):  # Rounded down, to whole numbers where they are large.
        values = np.where(values >= 100, np.floor(values), np.floor(values * 100) / 100)
    distinct, distinct_index = np.unique(values.round(2) + 0, return_inverse=True)
    texts = [f"{value:.12g}" if abs(value) < 1e12 else blank for value in distinct.tolist()]
    return list(np.array(texts, object)[distinct_index].tolist())


def _csv_cell(text: str) -> str:
    return csv_text([[text]]).removesuffix("\n")


def _csv_chunks(columns: Mapping[str, NDArray[Any]], row_count: int) -> Iterator[str]:
    yield csv_text([list(columns)])
    for start in range(0, row_count, _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        cells = [_cell_texts(name, values[rows], _csv_cell, blank="") for name, values in columns.items()]
        yield "\n".join(map(",".join, zip(*cells, strict=True))) + "\n"


def _geojson_chunks(
    columns: Mapping[str, NDArray[Any]], position_texts: NDArray[Any], from_node: Ints, to_node: Ints
) -> Iterator[str]:
    properties = ",".join(f'"{name}":%s' for name in columns)
    template = (
        '{"type":"Feature","geometry":{"type":"LineString","coordinates":[%s,%s]},"properties":{' + properties + "}}"
    )
    yield '{"type":"FeatureCollection","features":[\n'
    for start in range(0, len(from_node), _ROWS_AT_ONCE):
        if start:
            yield ",\n"
        rows = slice(start, start + _ROWS_AT_ONCE)
        ends = [position_texts[node[rows]].tolist() for node in (from_node, to_node)]
        cells = [_cell_texts(name, values[rows], json.dumps, blank="null") for name, values in columns.items()]
        yield ",\n".join(map(template.__mod__, zip(*ends, *cells, strict=True)))
    yield "\n]}\n"


def _write_chunks(path: PathLike, chunks: Iterator[str]) -> None:
    with writing(path) as file:
        for chunk in chunks:
            file.write(chunk.encode(errors="backslashreplace"))


def write_link_table(
    path: PathLike, columns: Mapping[str, NDArray[Any]], nodes: Sequence[Node], from_node: Ints, to_node: Ints
) -> None:
    """Write a row for each pair of nodes, given by their indices: as GeoJSON if the name says so, or else as CSV."""
    check_ending(path, LINK_FILE)
    if Path(path).suffix.lower() in (".geojson", ".json"):
        position_texts = np.array(list(map(json.dumps, map_positions(nodes, path))), object)
        chunks = _geojson_chunks(columns, position_texts, from_node, to_node)
    else:
        chunks = _csv_chunks(columns, len(from_node))
    _write_chunks(path, chunks)


def path_columns(paths: Paths, ids: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """Some paths as the columns of a table of paths. `ids` holds each node's."""
    azimuth_deg, elevation_deg = angles_of(paths.direction)
    return {
        "from": ids[paths.ends[:, 0]],
        "to": ids[paths.ends[:, 1]],
        "gain_db": paths.gain_db,
        "from_azimuth_deg": azimuth_deg[:, 0],
        "from_elevation_deg": elevation_deg[:, 0],
        "to_azimuth_deg": azimuth_deg[:, 1],
        "to_elevation_deg": elevation_deg[:, 1],
        "length_m": paths.length_m,
        "bounces": paths.bounces.astype(np.int64),
    }


def write_path_table(path: PathLike, columns: Mapping[str, NDArray[Any]]) -> None:
    """Write the columns of a table of paths as CSV."""
    check_ending(path, PATH_CSV)
    _write_chunks(path, _csv_chunks(columns, len(columns["from"])))
