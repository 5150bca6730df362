"""What the reader of any format returns: tables of points and lines, or a table of polygons."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from dtdd.core._errors import InputError, warn
from dtdd.core._limits import MAX_CORNERS
from dtdd.io.tabular._table import Table

# Headers for what a file holds outside its features' attributes.
EAST = "geometry east"
NORTH = "geometry north"
ALTITUDE = "geometry altitude"  # It may be above the sea.
ABOVE_SEA = "altitude above sea level"
HEIGHT_ABOVE_GROUND = "altitude above ground"
FOLDER = "folder path"
FEATURE_ID = "feature id"

LINE_TYPES = ("LineString", "MultiLineString")  # The geometries that are links.
PlacedRecords = list[tuple[str, dict[str, Any]]]  # Each feature's place in its file, and its attributes.


class Layers(NamedTuple):
    """A file's points, which are sites, and its lines, which are links. A plain table's rows count as points."""

    points: Table
    lines: Table | None = None
    crs: str | None = None  # Of the columns EAST and NORTH.
    merged_ids: Mapping[str, str] = {}  # By feature id, the site that a graph's node was merged into.
    is_graph: bool = False  # Lines refer to the points' feature ids.


class Outlines(NamedTuple):
    """A file's polygons, with a row of attributes for each."""

    table: Table
    shapes: Any  # An array of Shapely geometries, with None where there is none.
    crs: str | None
    is_osm: bool = False


def _table(source: str, records: PlacedRecords) -> Table:
    return Table.from_records(source, [record for _, record in records], [place for place, _ in records])


def layers_from_records(
    source: str, points: PlacedRecords, lines: PlacedRecords, crs: str | None, skipped: int = 0
) -> Layers:
    """Make the tables of points and lines, and warn of the number of other features that were `skipped`."""
    if skipped:
        warn(f"{source}: skipped {skipped:,} features that are neither points nor lines.")
    return Layers(_table(source, points), _table(source, lines) if lines else None, crs)


def check_corner_count(source: str, corners: int) -> None:
    """Refuse a file of polygons that has too many corners."""
    if corners > MAX_CORNERS:
        raise InputError(f"{source}: its {corners:,} corners are past the limit of {MAX_CORNERS:,}; clip it.")
