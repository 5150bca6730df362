"""Tables of links whose rows carry both ends' positions, as tx_lat, tx_lon, rx_lat and rx_lon."""

import dataclasses
import math
import re
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dtdd.core._arrays import Floats
from dtdd.core._errors import DtddWarning, InputError, quote, some, warn
from dtdd.io.gis._coordinates import read_positions
from dtdd.io.gis._layers import EAST, Layers
from dtdd.io.gis._systems import central_point, degrees_to_plane
from dtdd.io.readers.planning._rules import ReadingRules
from dtdd.io.tabular._fields import POSITION_FIELDS, SITE_FIELDS, Topic
from dtdd.io.tabular._headers import match_header, topic_of, words_of
from dtdd.io.tabular._reader import TableReader
from dtdd.io.tabular._table import Table, key_of
from dtdd.model.network._node import Node

_END_WORDS = (
    {"from", "tx", "a", "1", "source", "src", "start", "origin", "sender", "transmitter"},
    {"to", "rx", "b", "z", "2", "target", "dst", "dest", "end", "destination", "receiver"},
)
_OWN_FIELDS = [  # Those of an end that are its site's, and not its link's.
    field
    for field in SITE_FIELDS
    if field in POSITION_FIELDS or field.name in ("id", "role", "height_m", "altitude_m", "above_roof_m")
]
_SAME_SITE_M = 5.0
_NOWHERE_M = 1e12  # For what has no position, so that it matches nothing.


class EndsAndLinks(NamedTuple):
    """A table's ends, apart from its links."""

    ends: Table  # Every row's sender, and then every row's receiver.
    links: Table  # The other columns.


def _without_end_word(header: str, end_words: set[str]) -> str | None:
    """A header less its word for one end of a link, or None if it has none. That word alone heads the ids."""
    words = [part for word in words_of(header) for part in re.split(r"(?<=[a-zA-Z])(?=[12]$)", word)]
    marks = [i for i, word in enumerate(words) if any(word.casefold() in own for own in _END_WORDS)]
    # Beside another such word, "end" is a noun and "z" an axis.
    marks = [i for i in marks if words[i].casefold() not in ("end", "z")] or marks
    if len(marks) != 1 or words[marks[0]].casefold() not in end_words:
        return None
    rest = [word for i, word in enumerate(words) if i != marks[0] and word.casefold() != "end"]
    stem = " ".join(rest)
    if key_of(stem) in ("", "site", "node", "name", "sitename", "nodename", "siteid", "nodeid"):
        return "id"
    return stem if topic_of(stem) == Topic.HEIGHT or any(match_header(stem, field) for field in _OWN_FIELDS) else None


def _is_position(header: str) -> bool:
    return any(match_header(header, field) for field in POSITION_FIELDS)


def split_ends(table: Table) -> EndsAndLinks | None:
    """A table's ends and links, or None unless it has columns for the position of each end."""
    by_end: list[dict[str, str]] = [{}, {}]
    stems: dict[str, str] = {}
    for header in table.columns:
        for headers, end_words in zip(by_end, _END_WORDS, strict=True):
            if stem := _without_end_word(header, end_words):
                headers.setdefault(key_of(stem), header)
                stems.setdefault(key_of(stem), stem)
    senders, receivers = by_end
    shared = [key for key in senders if key in receivers]
    if not any(_is_position(stems[key]) for key in shared):
        return None
    kept = [key for key in stems if key in shared or topic_of(stems[key]) == Topic.HEIGHT]
    blank = [None] * len(table)
    ends = {
        stems[key]: [cell for headers in by_end for cell in table.columns.get(headers.get(key, ""), blank)]
        for key in kept
    }
    taken = [headers[key] for key in kept for headers in by_end if key in headers]
    links = {header: cells for header, cells in table.columns.items() if header not in taken}
    return EndsAndLinks(
        dataclasses.replace(table, columns=ends, places=2 * list(table.places)),
        dataclasses.replace(table, columns=links).with_remark("ends", some(taken, 20)),
    )


def _positions(ends: Table, crs: str | None) -> list[dict[str, float]]:
    with warnings.catch_warnings(action="ignore", category=DtddWarning):  # They come again for the sites.
        return read_positions(TableReader(ends, POSITION_FIELDS), [""] * len(ends), crs, None).node_fields


def _rows_of(positions: Sequence[dict[str, Any]], names: tuple[str, str]) -> Floats:
    return np.array([[position.get(name) for name in names] for position in positions], float)


def _with_end_names(links: Table, names: list[str]) -> Table:
    return dataclasses.replace(links, columns={"from": names[: len(links)], "to": names[len(links) :], **links.columns})


def _in_file_order(ends: Table) -> list[int]:
    """The rows of a table of ends: the first link's sender and receiver, then the second's, and so on."""
    links = len(ends) // 2
    return [row for link in range(links) for row in (link, links + link)]


def _site_names(ends: Table, at_m: Floats) -> list[str]:
    """Each end's own name or, without one, that of the first end in the same place; or else a number."""
    stated = ends.loose_texts("id") if "id" in ends.columns else [""] * len(ends)
    places = [tuple(row) for row in at_m.round(1).tolist()]
    name_by_place: dict[tuple[float, ...], str] = {}
    for i in sorted(_in_file_order(ends), key=lambda i: not stated[i]):
        name_by_place.setdefault(places[i], stated[i] or f"site-{len(name_by_place) + 1}")
    return [name or name_by_place[place] for name, place in zip(stated, places, strict=True)]


def _row_of_each_site(ends: Table, names: list[str], at_m: Floats) -> list[int]:
    """The end that speaks for each site: the lowest, if they differ. A site in two places, or in none, is refused."""
    with warnings.catch_warnings(action="ignore", category=DtddWarning):
        reader = TableReader(ends, _OWN_FIELDS)
        stated = zip(*map(reader.read, ("height_m", "altitude_m", "above_roof_m")), strict=True)
        height_m = [next((value for value in values if value is not None), math.inf) for values in stated]
    rows_by_site: dict[str, list[int]] = {}
    for i in _in_file_order(ends):
        rows_by_site.setdefault(names[i], []).append(i)
    for name, rows in rows_by_site.items():
        rows.sort(key=lambda i: (math.isnan(at_m[i, 0]), height_m[i]))
        if math.isnan(at_m[rows[0], 0]):
            raise InputError(
                f"{ends.where(rows[0])}: {quote(name)} has no position in any row; add one, or remove the row."
            )
        if far := [i for i in rows if math.dist(at_m[i], at_m[rows[0]]) > _SAME_SITE_M]:
            raise InputError(
                f"{ends.where(far[0])}: {quote(name)} is {math.dist(at_m[far[0]], at_m[rows[0]]):,.0f} m from where "
                f"{ends.where(rows[0])} puts it; correct one, or give the two sites different names."
            )
    if uneven := [name for name, rows in rows_by_site.items() if len({height_m[i] for i in rows} - {math.inf}) > 1]:
        warn(f"{ends.source}: {some(uneven)} have different heights in different rows; each gets its lowest.")
    return [rows[0] for rows in rows_by_site.values()]


def with_ends_as_sites(layers: Layers, rules: ReadingRules) -> Layers:
    """The layers as they are or, if their one table is of links with both ends' positions, its sites and its links."""
    table = layers.points
    has_own_positions = EAST in table.columns or any(field.name in rules.named for field in POSITION_FIELDS)
    split = None if has_own_positions or layers.lines or any(map(_is_position, table.columns)) else split_ends(table)
    if split is None:
        return layers
    at_m = _rows_of(_positions(split.ends, rules.crs), ("x_m", "y_m"))
    names = _site_names(split.ends, at_m)
    sites = split.ends.with_column("id", list(names)).take(_row_of_each_site(split.ends, names, at_m))
    sites = sites.with_remark("sites", f"the ends of its {len(table):,} links")
    return Layers(sites, _with_end_names(split.links, names))


def with_ends_named(table: Table, nodes: Sequence[Node], crs: str | None) -> Table:
    """A link table as it is or, if it has its ends' positions, with their names: its own, or the nearest sites'."""
    split = split_ends(table)
    if split is None:
        return table
    names = split.ends.loose_texts("id") if "id" in split.ends.columns else [""] * len(split.ends)
    if all(names):
        return _with_end_names(split.links, names)
    positions = [*_positions(split.ends, crs), *map(dataclasses.asdict, nodes)]
    at_m = _rows_of(positions, ("longitude", "latitude"))
    if np.isnan(at_m[: len(names)]).all():
        at_m = _rows_of(positions, ("x_m", "y_m"))
    else:
        at_m = degrees_to_plane(at_m, central_point(at_m))
    ends_m = np.nan_to_num(at_m[: len(names)], nan=_NOWHERE_M)
    sites_m = np.nan_to_num(at_m[len(names) :], nan=-_NOWHERE_M)
    distance_m, nearest = map(np.asarray, KDTree(sites_m).query(ends_m, k=[1, 2]))
    for i in (i for i, name in enumerate(names) if not name):
        if distance_m[i, 0] > _SAME_SITE_M:
            names[i] = f"an end with no site within {_SAME_SITE_M:g} m"  # It is refused or skipped as any unknown name.
        elif distance_m[i, 1] < 2 * distance_m[i, 0] + 0.1:
            pair = some([nodes[site].id for site in nearest[i].tolist()])
            raise InputError(
                f"{split.ends.where(i)}: an end could be either of {pair}; name the ends under from and to."
            )
        else:
            names[i] = nodes[nearest[i, 0]].id
    return _with_end_names(split.links, names)
