"""Any file or table of polygons, with their attributes."""

import warnings
from collections.abc import Mapping
from typing import Any

from dtdd.core._paths import PathLike
from dtdd.io._detect import detect_format
from dtdd.io._source import Source
from dtdd.io.formats import _geojson
from dtdd.io.formats._dataframe import split_geometry
from dtdd.io.formats._input import FormatInput
from dtdd.io.formats._plain_tables import outlines_from_wkt
from dtdd.io.formats._zip import unpack
from dtdd.io.gis._layers import Outlines
from dtdd.io.readers._layers import source_name
from dtdd.io.tabular._headers import HeaderTest
from dtdd.io.tabular._in_memory import is_in_memory


def _from_memory(name: str, data: Any, is_known_header: HeaderTest) -> Outlines:
    if isinstance(data, Mapping) and ("features" in data or isinstance(data.get("type"), str)):
        return _geojson.read_outlines(FormatInput.from_json(name, dict(data), is_known_header))
    table, shapes, crs = split_geometry(name, data)
    return outlines_from_wkt(table) if shapes is None else Outlines(table, shapes, crs)


def read_outlines(path: PathLike | Any, is_known_header: HeaderTest, contents: str = "buildings") -> Outlines:
    """Read the polygons in a file, or in a table or GeoJSON in memory, which messages call after its `contents`."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=RuntimeWarning)  # Shapely's, of shapes that are then counted.
        if is_in_memory(path):
            return _from_memory(source_name(path, contents), path, is_known_header)
        file = FormatInput(unpack(Source.read(path)), is_known_header)
        return detect_format(file).read_outlines(file)
