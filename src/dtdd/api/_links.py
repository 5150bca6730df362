"""`links`: every pair's line of sight and link budget, and why two sites do not link."""

import functools
import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dtdd.api._keywords import takes_options
from dtdd.core._arrays import Floats, Ints
from dtdd.core._errors import InputError, check_names, hint, naming, quote, some
from dtdd.core._ids import Spelling, as_id
from dtdd.core._limits import MAX_PAIRS
from dtdd.core._options import options_of, setting
from dtdd.core._pair_keys import pair_keys
from dtdd.core._paths import PathLike
from dtdd.core._result import Facts, Result, Tables
from dtdd.core._spelling import spelt
from dtdd.core._text import in_digits, listed
from dtdd.geometry._scene import UNKNOWN
from dtdd.geometry.kernels._zone import CLEAR
from dtdd.io.readers.planning._inputs import read_for_links
from dtdd.io.readers.planning._surroundings import warn_of_indoors
from dtdd.io.writers._links import path_columns, write_link_table, write_path_table
from dtdd.model._names import DL
from dtdd.model._paths import Paths
from dtdd.model.network._network import Network
from dtdd.model.options._planning import LinksRequest
from dtdd.model.options._radio import RadioSettings
from dtdd.model.schedule._rows import finite
from dtdd.planning.candidates._candidates import candidates_from_model
from dtdd.planning.candidates._warnings import warn_of_unknown_links
from dtdd.radio._channel import LOS, NLOS, Channel
from dtdd.radio._channel_record import ChannelRecord
from dtdd.radio.propagation._rain import Rain
from dtdd.runtime._interrupts import interruptible


class Sightline(NamedTuple):
    """Why two sites link, or do not.

    causes: in words; empty if a plan could use the link. budget: the pair's row of the table.
    obstacle_at_m: along the ground from `sender`. obstacle_height_m: a building's, above the ground there.
    clear_heights_m: for each site, the height at which the link would be clear if only that site were raised.
    raise_both_m: or else by how much to raise both. None means that no mast would do.
    is_drawn: line of sight is a random draw. If it is unknown, the budget's `unknown` is 1, and the obstacle is a gap.
    paths: the pair's rows of the table of paths, strongest first, and whether the link `is_in_use` on each. None if
        paths are not looked for.
    """

    sender: str
    receiver: str
    causes: tuple[str, ...]
    budget: Mapping[str, Any]
    obstacle: str | None = None
    obstacle_at_m: float | None = None
    obstacle_height_m: float | None = None
    clear_heights_m: Mapping[str, float | None] = {}
    raise_both_m: float | None = None
    is_drawn: bool = False
    paths: tuple[Mapping[str, Any], ...] | None = None


def _with_blanks(row: Mapping[str, Any]) -> dict[str, Any]:
    """A row with None for each number that JSON cannot hold."""
    return {name: finite(value) if isinstance(value, float) else value for name, value in row.items()}


def source_of_sight(record: ChannelRecord) -> str | None:
    """What decides line of sight: "paths" for a table of paths, "geometry" for a scene, or else None."""
    if record.path_model and record.path_model.table:
        return "paths"
    return "geometry" if record.scene else None


def is_drawn(radio: RadioSettings) -> bool:
    """Whether line of sight is left to chance where nothing else decides it."""
    return radio.model != "free-space" and setting(radio, "line_of_sight") not in ("always", "never")


class LinkTable(Result):
    """The pairs of sites in range of each other, other than two UEs. Its tables are "links" and "paths"."""

    def __init__(self, channel: Channel, rain: Rain | None) -> None:
        self._channel = channel
        self._rain = rain
        self._ids = np.array([node.id for node in channel.nodes], object)

    def __len__(self) -> int:
        return len(self._pairs[0])

    def __repr__(self) -> str:
        return f"LinkTable(sites={len(self._ids)})"

    def _tables(self) -> Tables:
        return {"links": lambda: dict(self.columns), "paths": lambda: self._path_columns(*self._pairs)}

    def _facts(self) -> Facts:
        summary = self.to_dict()
        is_left_to_chance = summary["line_of_sight"] == "drawn" and is_drawn(self._channel.radio)
        return {
            "pairs": f"{summary['pairs']:,} within {in_digits(summary['range_m'])} m, among {summary['sites']:,} sites",
            "line of sight": f"{summary['clear']:,}" + (", by a random draw" if is_left_to_chance else ""),
            **({"unknown": f"{summary['unknown']:,}, which cross a gap in the data"} if summary["unknown"] else {}),
            **({"by reflection": f"{summary['reflected']:,}"} if self._channel.paths else {}),
            "usable": f"{summary['usable']:,}",
            "without links": listed(summary["without_links"], "site"),
        }

    @functools.cached_property
    def _pairs(self) -> tuple[Ints, Ints]:
        channel = self._channel
        range_m = setting(self._channel.radio, "range_m")
        stations = np.flatnonzero(~channel.is_ue)
        everyone = np.arange(len(self._ids))
        station_tree = channel.search_tree(stations)
        node_tree = channel.search_tree(everyone)
        counted_twice = (int(station_tree.count_neighbors(station_tree, range_m)) + len(stations)) // 2
        if (count := int(station_tree.count_neighbors(node_tree, range_m)) - counted_twice) > MAX_PAIRS:
            raise InputError(
                f"{count:,} pairs are in range, past the limit of {MAX_PAIRS:,}; lower {spelt('range_m')}."
            )
        in_range = station_tree.sparse_distance_matrix(node_tree, range_m, output_type="ndarray")
        first = stations[in_range["i"]]
        second = in_range["j"]
        keys = np.sort(
            pair_keys(np.minimum(first, second), np.maximum(first, second))[(first < second) | channel.is_ue[second]]
        )
        return keys >> 32, keys & 0xFFFFFFFF

    def _obstacles(self, first: Ints, second: Ints) -> dict[str, NDArray[Any]]:
        if not (sight := self._channel.sight):
            return {}
        what = sight.verdicts(first, second).what
        kinds, of_pair = np.unique(what, return_inverse=True)
        columns: dict[str, NDArray[Any]] = {
            "obstacle": np.array(list(map(sight.name_of, kinds.tolist())), object)[of_pair]
        }
        return columns | ({"unknown": (what == UNKNOWN).astype(np.int64)} if sight.scene.gaps else {})

    def _rain_columns(self, first: Ints, second: Ints, distance_m: Floats, sinr_db: Floats) -> dict[str, NDArray[Any]]:
        if self._rain is None:
            return {}
        loss_db = self._rain.loss_db(distance_m, self._channel.radio.frequency_ghz)
        margin_db = (sinr_db - self._channel.rates(first, second).least_sinr_db()).min(axis=1) - loss_db
        return {"rain_loss_db": loss_db, "rain_margin_db": margin_db}

    @interruptible
    def _columns(self, first: Ints, second: Ints) -> dict[str, NDArray[Any]]:
        channel = self._channel
        is_turned = self._channel.is_ue[first]
        links = candidates_from_model(channel, np.where(is_turned, first, second), np.where(is_turned, second, first))
        sinr_db, capacity_mbps = (
            np.where(is_turned[:, None], values[:, ::-1], values)
            for values in (links.budget.sinr_db, links.capacity_mbps)
        )
        needs_sight = ~channel.is_ue[links.child] & channel.knows_sight
        return {
            "from": self._ids[first],
            "to": self._ids[second],
            "distance_m": channel.span(first, second).ground_m,
            "los": (links.state == LOS).astype(np.int64),
            "usable": (capacity_mbps.any(axis=1) & ((links.state == LOS) | ~needs_sight)).astype(np.int64),
            "path_loss_db": links.budget.path_loss_db[:, DL],
            "fade_margin_db": np.nan_to_num(links.budget.fade_margin_db[:, DL]),
            "antenna_gain_db": links.budget.tx_gain_db.sum(axis=1),
            "forward_sinr_db": sinr_db[:, 0],
            "reverse_sinr_db": sinr_db[:, 1],
            "forward_capacity_mbps": capacity_mbps[:, 0],
            "reverse_capacity_mbps": capacity_mbps[:, 1],
            **self._rain_columns(first, second, links.budget.distance_m[:, DL], sinr_db),
            **self._obstacles(first, second),
            **self._bounces(first, second, links.state),
        }

    def _bounces(self, first: Ints, second: Ints, state: Ints) -> dict[str, NDArray[Any]]:
        """The bounces of the path that each link runs over; blank if it has none."""
        if not (paths := self._channel.paths):
            return {}
        bounces = np.where(state == LOS, 0.0, np.nan)
        blocked = np.flatnonzero(state == NLOS)
        served, chosen = paths.chosen(first[blocked], second[blocked])
        bounces[blocked[served]] = chosen.bounces
        return {"bounces": bounces}

    @interruptible
    def _paths(self, first: Ints, second: Ints) -> Paths:
        paths = self._channel.paths
        if paths is None:
            raise InputError(
                f"no paths were looked for; give {spelt('buildings')}, and not both {spelt('blocked_access', 'model')} "
                f"and {spelt('reflections', 0)}."
            )
        return paths.between(first, second)[1]

    def _path_columns(self, first: Ints, second: Ints) -> dict[str, NDArray[Any]]:
        return path_columns(self._paths(first, second), self._ids)

    @functools.cached_property
    def columns(self) -> Mapping[str, NDArray[Any]]:
        """An array for each column, with a row for each pair."""
        return self._columns(*self._pairs)

    def to_dict(self) -> dict[str, Any]:
        """The summary that `dtdd links --json` prints."""
        is_usable = self.columns["usable"] == 1
        is_alone = np.ones(len(self._ids), bool)
        is_alone[np.concatenate([ends[is_usable] for ends in self._pairs])] = False
        return {
            "sites": len(self._ids),
            "range_m": setting(self._channel.radio, "range_m"),
            "line_of_sight": source_of_sight(self._channel.settings) or "drawn",
            "pairs": len(self),
            "clear": int(self.columns["los"].sum()),
            "unknown": int(np.sum(self.columns.get("unknown", 0))),
            "usable": int(is_usable.sum()),
            "reflected": int(np.count_nonzero(is_usable & (self.columns.get("bounces", np.zeros(len(self))) > 0))),
            "without_links": self._ids[is_alone].tolist(),
        }

    def save(self, path: PathLike) -> None:
        """As CSV, or as lines for a GIS if the name ends in .geojson or .json."""
        write_link_table(path, self.columns, self._channel.nodes, *self._pairs)

    def save_paths(self, path: PathLike) -> None:
        """Every pair's paths as CSV, with their physical gains and no margin. `paths=` reads the file."""
        write_path_table(path, self._path_columns(*self._pairs))

    def _number(self, name: str) -> int:
        index = {site_id: i for i, site_id in enumerate(self._ids.tolist())}
        if (number := index.get(Spelling(index)(str(as_id(name))))) is None:
            raise InputError(f"{quote(name)} is not a site; check its id.{hint(name, index)}")
        return number

    def _causes(self, first: int, second: int, row: Mapping[str, Any]) -> list[str]:
        channel = self._channel
        range_m = setting(self._channel.radio, "range_m")
        causes = []
        if channel.is_ue[[first, second]].all():
            causes.append("both are UEs, which do not relay")
        if row["distance_m"] > range_m:
            causes.append(f"they are farther apart than the range of {in_digits(range_m)} m ({spelt('range_m')})")
        if sight := channel.sight:
            causes += [
                f"{self._ids[i]} stands inside {sight.name_of(sight.enclosing[i])}"
                for i in (first, second)
                if sight.is_indoors[i]
            ]
            is_backhaul = not channel.is_ue[[first, second]].any()
            if row.get("unknown") and not row["usable"] and not row["los"]:
                causes.append(f"it crosses a gap in the data; {spelt('unknown_links', 'use')} takes it to be clear")
            elif not row["los"] and is_backhaul:
                causes.append(f"{row['obstacle']} is in the way, and a backhaul needs line of sight")
        if not causes and not row["usable"]:
            causes += self._lack_of_path(first, second, row)
        if not causes and not row["usable"]:
            causes.append("the signal is too weak to carry anything")
        return causes

    def _lack_of_path(self, first: int, second: int, row: Mapping[str, Any]) -> list[str]:
        channel = self._channel
        if not channel.paths or row["los"]:
            return []
        if not channel.is_ue[[first, second]].any():
            return ["they have no direct path, which a backhaul needs"]
        if row["path_loss_db"] is not None:
            return []
        if channel.paths.model.blocked_access == "none":
            return [f"they have no line of sight, which {spelt('blocked_access', 'none')} asks for"]
        return ["they have no line of sight, and no reflected path was found that could carry a link"]

    def _paths_of_pair(self, first: Ints, second: Ints) -> tuple[Mapping[str, Any], ...] | None:
        if not self._channel.paths:
            return None
        paths = self._paths(first, second)
        in_use = (paths.bounces == 0) & ~paths.is_grazing
        for direction in self._channel.paths.chosen(first, second)[1].direction:
            in_use = (paths.direction == direction).all(axis=(1, 2))
        columns = {**path_columns(paths, self._ids), "is_in_use": in_use}
        rows = zip(*(values.tolist() for values in columns.values()), strict=True)
        return tuple(_with_blanks(dict(zip(columns, row, strict=True))) for row in rows)

    @interruptible
    def why(self, sender: str, receiver: str) -> Sightline:
        """What is between two sites, and the heights that would clear it."""
        channel = self._channel
        ends = (self._number(sender), self._number(receiver))
        if ends[0] == ends[1]:
            raise InputError(f"{quote(sender)} is named twice; name two sites.")
        first = np.array(ends[:1])
        second = np.array(ends[1:])
        row = _with_blanks({name: values.tolist()[0] for name, values in self._columns(first, second).items()})
        line = Sightline(
            row["from"],
            row["to"],
            tuple(self._causes(*ends, row)),
            row,
            is_drawn=not channel.knows_sight and is_drawn(channel.radio),
            paths=self._paths_of_pair(first, second),
        )
        if not (sight := channel.sight) or (obstacles := sight.verdicts(first, second)).what[0] == CLEAR:
            return line
        line = line._replace(obstacle=row["obstacle"], obstacle_at_m=float(obstacles.place[0] * row["distance_m"]))
        if obstacles.what[0] == UNKNOWN:
            return line
        heights_m: dict[str, float | None] = {}
        for end, raised in zip(ends, ((True, False), (False, True)), strict=True):
            more_m = sight.raise_to_clear_m(*ends, raised)
            heights_m[self._ids[end]] = None if more_m is None else round(float(channel.height_m[end]) + more_m, 3)
        at_m = channel.position_m[first] + obstacles.place[0] * (channel.position_m[second] - channel.position_m[first])
        return line._replace(
            obstacle_height_m=sight.height_of_m(int(obstacles.what[0]), at_m),
            clear_heights_m=heights_m,
            raise_both_m=sight.raise_to_clear_m(*ends, (True, True)),
        )


def note_random_sight(advice: str = "") -> None:
    """Tell the user that line of sight was drawn at random."""
    logging.getLogger("dtdd").info(
        "Note: line of sight and shadowing are a random draw from the seed and the sites' names, as there are no %s.%s",
        spelt("buildings"),
        advice,
    )


@interruptible
@takes_options(LinksRequest, typed_as=LinksRequest)
def links(sites: PathLike | Network | Any, **options: Any) -> LinkTable:
    """Find the line of sight and the link budget of each pair of sites.

    sites: as in `plan`.
    """
    check_names("setting", options, list(options_of(LinksRequest)))
    request = LinksRequest(sites, **options)
    inputs = read_for_links(request)
    source = inputs.sites.source
    with naming(source):
        if unplaced := [node.id for node in inputs.sites.nodes if node.x_m is None]:
            raise InputError(
                f"{some(unplaced)} have no position; add coordinates, or name their columns with {spelt('columns')}."
            )
        channel = inputs.channel(inputs.sites.nodes, inputs.channel_record.seed)
    warn_of_indoors(channel, source, can_mount=False)
    warn_of_unknown_links(channel)
    if not channel.knows_sight and channel.radio.model != "free-space":
        note_random_sight()
    return LinkTable(channel, Rain.of(request))
