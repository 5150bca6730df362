"""A table of links as CSV, or as lines for a GIS. It may have millions of rows, so it is written by columns."""

import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dtdd.core._arrays import Ints
from dtdd.core._paths import PathLike
from dtdd.io.writers._geojson import map_positions
from dtdd.io.writers._saving import LINK_FILE, check_ending, csv_text, writing
from dtdd.model.network._node import Node

_ROWS_AT_ONCE = 200_000


def _texts(name: str, values: NDArray[Any], quoted: Callable[[str], str], blank: str) -> list[str]:
    """Each distinct value is written out once."""
    if values.dtype == object:
        known = {text: quoted(text) if text else blank for text in set(values.tolist())}
        return list(map(known.__getitem__, values.tolist()))
    if name.endswith("_mbps"):  # Rounded down, to whole numbers where they are large.
        values = np.where(values >= 100, np.floor(values), np.floor(values * 100) / 100)
    distinct, which = np.unique(values.round(2), return_inverse=True)
    texts = [f"{value:.12g}" if abs(value) < 1e12 else blank for value in distinct.tolist()]
    return list(np.array(texts, object)[which].tolist())


def _csv_lines(columns: Mapping[str, NDArray[Any]]) -> str:
    cells = [_texts(name, values, lambda text: csv_text([[text]])[:-1], "") for name, values in columns.items()]
    return "\n".join(map(",".join, zip(*cells, strict=True))) + "\n"


def _features(columns: Mapping[str, NDArray[Any]], at: NDArray[Any], a: Ints, b: Ints) -> str:
    properties = ",".join(f'"{name}":%s' for name in columns)
    feature = (
        '{"type":"Feature","geometry":{"type":"LineString","coordinates":[%s,%s]},"properties":{' + properties + "}}"
    )
    cells = [_texts(name, values, json.dumps, "null") for name, values in columns.items()]
    return ",\n".join(map(feature.__mod__, zip(at[a].tolist(), at[b].tolist(), *cells, strict=True)))


def write_links(path: PathLike, columns: Mapping[str, NDArray[Any]], nodes: Sequence[Node], a: Ints, b: Ints) -> None:
    check_ending(path, LINK_FILE)
    is_map = Path(path).suffix.lower() in (".geojson", ".json")
    at = np.array(list(map(json.dumps, map_positions(nodes, path))) if is_map else [], object)
    with writing(path) as file:
        file.write(b'{"type":"FeatureCollection","features":[\n' if is_map else csv_text([list(columns)]).encode())
        for start in range(0, len(a), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            part = {name: values[rows] for name, values in columns.items()}
            text = ",\n" * bool(start) + _features(part, at, a[rows], b[rows]) if is_map else _csv_lines(part)
            file.write(text.encode(errors="backslashreplace"))
        file.write(b"\n]}\n" if is_map else b"")
