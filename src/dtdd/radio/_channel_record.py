"""What a network keeps of its channel, as the JSON values of its `channel`."""

import dataclasses
import json
import weakref
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dtdd.core._errors import InputError, check_choice, check_number
from dtdd.core._options import options_of, setting
from dtdd.core._spelling import naming_flags
from dtdd.geometry._record import pack, record_of, scene_from, unpack
from dtdd.geometry._scene import Scene
from dtdd.model._paths import PathModel, Paths, PathTable, angles_of, direction_of
from dtdd.model.network._network import plain
from dtdd.model.options._planning import POLARISATIONS, PathOptions
from dtdd.model.options._radio import RadioSettings, RateTables, recorded_radio, recorded_tables
from dtdd.radio.antennas._datasheet import Datasheet, checked_cut

PATH_SETTINGS = tuple(name for name in options_of(PathOptions) if name != "paths")
_STEPS = 1000  # A table's decibels, degrees and metres are kept as whole thousandths.
_TABLE_RECORDS: "weakref.WeakKeyDictionary[PathTable, dict[str, Any]]" = weakref.WeakKeyDictionary()
_LAST_TABLE: dict[str, PathTable] = {}  # A plan schedules many trees on one table.


class ChannelRecord(NamedTuple):
    """The arguments of `Channel` that follow the nodes."""

    radio: RadioSettings
    seed: int
    wrap_m: float | None
    scene: Scene | None
    rate_tables: RateTables
    path_model: PathModel | None  # None where nothing but the straight line is looked at.
    datasheets: Mapping[str, Datasheet]  # By the name of the equipment.

    def to_dict(self) -> dict[str, Any]:
        """The record as JSON values."""
        wrap = {} if self.wrap_m is None else {"wrap_m": self.wrap_m}
        record = {"seed": int(self.seed), **wrap, "radio": plain(self.radio)}
        if self.rate_tables:
            record["rate_tables"] = {name: plain(table) for name, table in self.rate_tables.items()}
        if self.datasheets:
            record["antennas"] = {name: plain(datasheet) for name, datasheet in self.datasheets.items()}
        if self.scene:
            record["scene"] = record_of(self.scene)
        if self.path_model:
            record["paths"] = path_record(self.path_model)
        return record

    @staticmethod
    def from_dict(record: Mapping[str, Any]) -> "ChannelRecord":
        """Read back what `to_dict` wrote."""
        if record.get("wrap_m") is not None:
            check_number("channel.wrap_m", record["wrap_m"], 1, 1e9)
        return ChannelRecord(
            radio=recorded_radio(record),
            seed=record.get("seed", 0),
            wrap_m=record.get("wrap_m"),
            scene=None if record.get("scene") is None else scene_from(record["scene"]),
            rate_tables=recorded_tables(record),
            path_model=recorded_path_model(record),
            datasheets=_datasheets_from(record.get("antennas", {})),
        )


def _table_record(table: PathTable) -> dict[str, Any]:
    if table not in _TABLE_RECORDS:
        paths = table.paths
        figures = np.column_stack([paths.gain_db, np.nan_to_num(paths.length_m), *angles_of(paths.direction)])
        _TABLE_RECORDS[table] = {
            "ids": list(table.ids),
            "ends": pack(paths.ends.T),
            "bounces": pack(paths.bounces),
            "figures": pack(np.round(_STEPS * figures).T),
        }
    return _TABLE_RECORDS[table]


def _table_from(record: Mapping[str, Any]) -> PathTable:
    key = json.dumps(record)
    table = _LAST_TABLE.get(key)
    if table is None:
        ids = list(map(str, record["ids"]))
        bounces = unpack(record["bounces"])
        ends = unpack(record["ends"]).reshape(2, len(bounces)).T
        figures = unpack(record["figures"]).reshape(6, len(bounces)).T / _STEPS
        is_sound = (ends[:, 0] >= 0) & (ends[:, 0] < ends[:, 1]) & (ends[:, 1] < len(ids)) & (figures[:, 0] <= 0)
        if not np.all(is_sound & (bounces >= 0) & (bounces < 128)):
            raise ValueError
        length_m = np.where(figures[:, 1] > 0, figures[:, 1], np.nan)
        direction = direction_of(figures[:, 2:4], figures[:, 4:])
        table = PathTable(ids, Paths.listed(ends, figures[:, 0], direction, length_m, bounces))
        _TABLE_RECORDS[table] = dict(record)
        _LAST_TABLE.clear()
        _LAST_TABLE[key] = table
    return table


def as_saved(table: PathTable) -> PathTable:
    """A table rounded as a network keeps it, so that a plan and its saved file agree."""
    return _table_from(_table_record(table))


def path_record(model: PathModel) -> dict[str, Any]:
    """A path model as the JSON values of `channel.paths`."""
    record = {name: getattr(model, name) for name in (*PATH_SETTINGS, "polarisation")}
    return record | ({"table": _table_record(model.table)} if model.table else {})


def path_model_of(options: PathOptions, polarisation: str, saved: PathModel | None = None) -> PathModel:
    """The model that some options ask for. What they leave open is as in a saved one, or else the default."""
    if saved is None:
        return PathModel(**{name: setting(options, name) for name in PATH_SETTINGS}, polarisation=polarisation)
    changes = {name: getattr(options, name) for name in PATH_SETTINGS if getattr(options, name) is not None}
    return dataclasses.replace(saved, **changes, polarisation=polarisation)


def recorded_path_model(channel: Mapping[str, Any] | None) -> PathModel | None:
    """The path model in a network's `channel`, if it has one, and a table or a scene for it."""
    record = (channel or {}).get("paths")
    if channel is None or record is None:
        return None
    try:
        with naming_flags(None):
            options = PathOptions(**{name: record.get(name) for name in PATH_SETTINGS})
        polarisation = record.get("polarisation", POLARISATIONS[0])
        check_choice("polarisation", polarisation, POLARISATIONS)
        table = _table_from(record["table"]) if "table" in record else None
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, zlib.error):
        raise InputError("the network's channel.paths is damaged; make the plan again from its sites.") from None
    model = dataclasses.replace(path_model_of(options, polarisation), table=table)
    return model if table or channel.get("scene") is not None else None


def _datasheets_from(records: Any) -> dict[str, Datasheet]:
    datasheets = {}
    try:
        for name, record in records.items():
            check_number("gain_dbi", record["gain_dbi"], -20, 80)
            cuts = (checked_cut(record["horizontal"]), checked_cut(record["vertical"]))
            datasheets[name] = Datasheet(record["gain_dbi"], bool(record["is_dish"]), *cuts)
    except (LookupError, TypeError, ValueError, AttributeError):
        raise InputError("the network's channel.antennas is damaged; make the plan again from its sites.") from None
    return datasheets
