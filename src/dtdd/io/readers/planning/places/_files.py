"""Subscribers and roofs in files of their own, as points or as footprints, and how they join the site list."""

import dataclasses
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import shapely

from dtdd.core._errors import DtddWarning, InputError, quote, some, warn
from dtdd.core._paths import PathLike
from dtdd.core._spelling import spelt
from dtdd.io.gis._layers import EAST, NORTH, Layers, Outlines
from dtdd.io.gis._plane import LocalPlane
from dtdd.io.gis._position_columns import looks_like_degrees, stated_positions
from dtdd.io.gis._systems import WGS84, plane_to_degrees
from dtdd.io.readers._layers import read_layers, source_name
from dtdd.io.readers.planning._rules import ReadingRules
from dtdd.io.readers.planning._sites import FOOTPRINT, SUBSCRIBER, Sites, sites_from_layers, with_ids_changed
from dtdd.io.readers.planning._surroundings import on_plane
from dtdd.io.readers.scene import _tags as tags
from dtdd.io.readers.scene._buildings import guess_crs, has_area, onto_plane
from dtdd.io.readers.scene._outlines import read_outlines
from dtdd.io.tabular._fields import POSITION_FIELDS, SITE_FIELDS, Topic
from dtdd.io.tabular._headers import header_test, match_header, topic_of
from dtdd.io.tabular._reader import TableReader
from dtdd.io.tabular._table import Table, is_blank
from dtdd.model.network._network import Network
from dtdd.model.options._planning import PlanRequest

ROOF = "roof"  # Also the name of the notes that mark the sites from the file of roofs.
_COST_COLUMNS = ("cost", "relay_cost", "donor_cost")
_ABOVE_ROOF = next(field for field in SITE_FIELDS if field.name == "above_roof_m")


class PlaceFile(NamedTuple):
    """A parsed file of subscribers or of roofs."""

    noun: str
    content: Layers | Outlines

    @property
    def table(self) -> Table:
        """Its rows."""
        return self.content.points if isinstance(self.content, Layers) else self.content.table


def _describes_the_building(header: str) -> bool:
    """Whether a footprint's column would be misread as its antenna's height or position."""
    is_height = topic_of(header) == Topic.HEIGHT and not match_header(header, _ABOVE_ROOF)
    return is_height or any(match_header(header, field) for field in POSITION_FIELDS)


def _footprint_rows(outlines: Outlines) -> Outlines:
    """The rows that are whole buildings or points, without the columns that are blank or describe the building."""
    table = outlines.table
    is_point = (shapely.get_type_id(outlines.shapes) == shapely.GeometryType.POINT) & ~shapely.is_empty(outlines.shapes)
    is_building = tags.is_building(table, outlines.is_osm) & ~tags.is_underground(table)
    is_building &= ~tags.is_part(table, tags.ids_with_parts(table))
    is_area = has_area(outlines.shapes)
    if (broken := np.flatnonzero(~is_area & ~is_point)).size:
        warn(
            f"{table.where(broken[0])}: this is no whole polygon or point; it and any like it "
            f"({len(broken):,} in all) are left out."
        )
    if others := np.count_nonzero(is_area & ~is_building):
        table = table.with_remark("left out", f"{others:,} polygons that are not whole buildings above the ground")
    rows = np.flatnonzero(is_point | (is_area & is_building))
    table = table.take(rows.tolist())
    columns = {
        header: cells
        for header, cells in table.columns.items()
        if not all(map(is_blank, cells)) and not _describes_the_building(header)
    }
    return outlines._replace(table=dataclasses.replace(table, columns=columns), shapes=outlines.shapes[rows])


def _outlines_in(path: PathLike | Any, rules: ReadingRules, contents: str) -> Outlines | None:
    """A file's polygons, unless it has none, or has points that its format keeps apart from them."""
    is_known_header = header_test(SITE_FIELDS, rules.headers)
    with warnings.catch_warnings(action="ignore", category=DtddWarning):
        try:
            outlines = read_outlines(path, is_known_header, contents)
        except InputError:  # Reading its points will say what is wrong with it, if anything is.
            return None
        if not has_area(outlines.shapes).any():
            return None
        if not outlines.is_osm and shapely.GeometryType.POINT not in shapely.get_type_id(outlines.shapes):
            with suppress(InputError):
                layers = read_layers(path, is_known_header)
                if isinstance(layers, Layers) and EAST in layers.points.columns:
                    return None
    return outlines


def _open_places(path: PathLike | Any, rules: ReadingRules, noun: str) -> PlaceFile:
    contents = f"{noun}s"
    if outlines := _outlines_in(path, rules, contents):
        return PlaceFile(noun, _footprint_rows(outlines))
    layers = read_layers(path, header_test(SITE_FIELDS, rules.headers), contents=contents)
    if isinstance(layers, Network):
        raise InputError(
            f"{source_name(path, contents)}: this is a network, and {spelt(contents)} takes points or footprints; to "
            f"add to a plan, give it with {spelt('extend')}."
        )
    return PlaceFile(noun, Layers(layers.points, crs=layers.crs))


def open_place_files(request: PlanRequest, rules: ReadingRules) -> list[PlaceFile]:
    """Parse the files of roofs and of subscribers, as far as they are given."""
    given = {ROOF: request.roofs, SUBSCRIBER: request.subscribers}
    return [_open_places(path, rules, noun) for noun, path in given.items() if path is not None]


def _with_usable_ids(table: Table, rules: ReadingRules) -> Table:
    """A map's ids may be blank or repeat. Such a column counts as one of names, to which numbers are added."""
    header = table.find("id")
    texts = table.loose_texts(header) if header else []
    if header is None or "id" in rules.named or (all(texts) and len(set(texts)) == len(texts)):
        return table
    columns = {name: cells for name, cells in table.columns.items() if name != header}
    return dataclasses.replace(table, columns=columns if table.find("label") else columns | {"label": texts})


def _footprints_as_points(outlines: Outlines, plane: LocalPlane, scene_crs: str | None, rules: ReadingRules) -> Layers:
    """A point within each footprint, and a column of the footprints on the sites' plane."""
    table = _with_usable_ids(outlines.table, rules)
    if not len(table):
        return Layers(table)
    is_area = has_area(outlines.shapes)
    transform = plane.transform_for(table.source, outlines.crs or guess_crs(outlines.shapes[is_area]) or scene_crs)
    shapes = onto_plane(table, outlines.shapes, np.arange(len(table)), transform)
    is_invalid = ~shapely.is_valid(shapes)
    shapes[is_invalid] = shapely.buffer(shapely.make_valid(shapes[is_invalid]), 0.0)
    if (flat := np.flatnonzero(shapely.is_empty(shapes))).size:
        raise InputError(f"{table.where(flat[0])}: this polygon has no area; correct or remove it.")
    at_m = shapely.get_coordinates(shapely.point_on_surface(shapes)).round(3)
    east, north = (plane_to_degrees(at_m, plane.origin).round(8) if plane.origin else at_m).T.tolist()
    positions = {EAST: east, NORTH: north} if plane.origin else {"x_m": east, "y_m": north}
    shapes[~is_area] = None
    columns = table.columns | positions | {FOOTPRINT: shapes.tolist()}
    table = dataclasses.replace(table, columns=columns).with_remark("shapes", f"footprints, in {transform.title}")
    return Layers(table, crs=WGS84 if plane.origin else None)


def _states_its_system(layers: Layers, rules: ReadingRules) -> bool:
    """Whether points are in degrees, or in a system that their file names. If not, they are in the sites' system."""
    with suppress(InputError), warnings.catch_warnings(action="ignore", category=DtddWarning):
        stated = stated_positions(TableReader(layers.points, POSITION_FIELDS, rules.named), None, layers.crs)
        if stated and not np.isnan(stated.points).all():
            return looks_like_degrees(stated.points) if stated.crs == WGS84 else bool(stated.is_degrees or stated.crs)
    return False


def read_places(file: PlaceFile, rules: ReadingRules, plane: LocalPlane, request: PlanRequest) -> Sites:
    """Read a file of subscribers or roofs onto the sites' plane."""
    if isinstance(file.content, Outlines):
        layers = _footprints_as_points(file.content, plane, request.scene_crs, rules)
    else:
        layers = file.content
    if isinstance(file.content, Outlines) or _states_its_system(layers, rules):
        rules = dataclasses.replace(rules, crs=None)
    places = sites_from_layers(layers, rules, request.links is not None, request.selects_sites, file.noun)
    unplaced = [node.id for node in places.nodes if node.x_m is None]
    if unplaced and request.links is None:
        raise InputError(
            f"{places.source}: {some(unplaced)} have no position; add coordinates, as dtdd does not look addresses up, "
            f"or name their columns with {spelt('columns')}."
        )
    notes = {**places.notes, ROOF: {node.id: True for node in places.nodes if file.noun == ROOF}}
    return places._replace(nodes=on_plane(places.nodes, plane, places.source), notes=notes)


def _with_own_ids(places: Sites, taken: set[str], noun: str) -> Sites:
    """The places, with a noun before each id that is taken."""
    clashes = [node.id for node in places.nodes if node.id in taken]
    in_use = taken | {node.id for node in places.nodes}
    new_id = {name: f"{noun} {name}" for name in clashes}
    if both := [name for name in clashes if new_id[name] in in_use]:
        raise InputError(f"{places.source}: the ids {some(both)} are those of sites too; give each node its own id.")
    if clashes:
        warn(
            f"{places.source}: the ids {some(clashes)} are those of sites too, so each gets a word in front, as in "
            f"{quote(new_id[clashes[0]])}."
        )
    return with_ids_changed(places, new_id)


def _statuses_among(one: Sites, files: Sequence[Sites]) -> dict[str, str]:
    """A file's statuses. A blank cost means that a site exists, but only in a column that its own file has."""
    statuses = dict(one.notes.get("status", {}))
    lacks_a_column = any(name in other.notes and name not in one.notes for name in _COST_COLUMNS for other in files)
    for node in one.nodes if lacks_a_column else ():
        own_costs = [one.notes[name].get(node.id) for name in (f"{node.role}_cost", "cost") if name in one.notes]
        if node.role != "ue" and (not own_costs or any(own_costs)):
            statuses.setdefault(node.id, "candidate")
    return statuses


def joined(sites: Sites, places: Sites, noun: str) -> Sites:
    """A site list with the subscribers or roofs of another file."""
    places = _with_own_ids(places, {node.id for node in sites.nodes}, noun)
    files = [sites] if noun == SUBSCRIBER else [sites, places]  # Those that say what stations cost.
    notes = {}
    for field in {**sites.notes, **places.notes}:
        if field not in _COST_COLUMNS or any(field in one.notes for one in files):
            notes[field] = {**sites.notes.get(field, {}), **places.notes.get(field, {})}
    notes["status"] = {name: status for one in files for name, status in _statuses_among(one, files).items()}
    return sites._replace(
        source=f"{sites.source} and {places.source}",
        nodes=sites.nodes + places.nodes,
        aliases={**places.aliases, **sites.aliases},
        account=f"{sites.account}\n{places.account}".strip(),
        notes=notes,
        altitude_header=sites.altitude_header or places.altitude_header,
    )
