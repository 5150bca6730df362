"""A scene as JSON, so that a saved plan can be solved and audited without the files that it was made from.

Each array of whole numbers is kept as the differences along it, in 64 bits, deflated and in Base64.
"""

import base64
import dataclasses
import json
import math
import weakref
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from dtdd.core._arrays import Ints
from dtdd.core._errors import InputError
from dtdd.core._limits import MAX_RASTER_CELLS
from dtdd.geometry._footprints import Footprints
from dtdd.geometry._overhangs import Overhangs
from dtdd.geometry._raster import TERMS, Raster, Warp
from dtdd.geometry._scene import STANDARD_REFRACTION, Scene

_LARGEST_MM = 10**12
_RECORDS: "weakref.WeakKeyDictionary[Scene, dict[str, Any]]" = weakref.WeakKeyDictionary()
_LAST: dict[str, Scene] = {}  # A plan schedules many trees on one scene.


def pack(values: Any) -> str:
    """An array of whole numbers as text."""
    steps = np.diff(np.ravel(values).astype("<i8"), prepend=0)
    by_byte = (steps << 1 ^ steps >> 63).view(np.uint8).reshape(-1, 8).T  # Small steps leave whole planes of zeros.
    return base64.b64encode(zlib.compress(by_byte.tobytes(), 4)).decode()


def unpack(text: str) -> Ints:
    """The flat array that `pack` made some text of. Raises ValueError or zlib.error if the text is damaged."""
    data = zlib.decompressobj().decompress(base64.b64decode(text, validate=True), 8 * MAX_RASTER_CELLS)
    folded = np.frombuffer(data, np.uint8).reshape(8, -1).T.copy().view("<i8").ravel()
    return np.cumsum(folded >> 1 ^ -(folded & 1))


def _raster_record(raster: Raster) -> dict[str, Any]:
    middle_m, half_width_m, factors = raster.warp
    warp = {"middle_m": middle_m.tolist(), "half_width_m": half_width_m, "factors": factors.tolist()}
    return {"rows": len(raster.level_cm), **warp, "level_cm": pack(raster.level_cm)}


def _raster_from(record: Mapping[str, Any]) -> Raster:
    middle_m = np.array(record["middle_m"], float).reshape(2)
    factors = np.array(record["factors"], float)
    warp = Warp(middle_m, float(record["half_width_m"]), factors.reshape(TERMS, 2))
    level_cm = unpack(record["level_cm"]).reshape(record["rows"], -1).astype(np.int32)
    if not (level_cm.size and np.abs(factors).max() < 1e6 and 0 < warp.half_width_m < 1e9 > np.abs(middle_m).max()):
        raise ValueError
    return Raster(level_cm, warp)


def _divides(first: Ints, count: int, min_size: int) -> bool:
    """Whether a list of starts divides `count` items into parts of at least a given size."""
    return bool(
        first[0] == 0 and first[-1] == first.max() == count and first.min() == 0 and (np.diff(first) >= min_size).all()
    )


def _footprints_from(record: Mapping[str, Any]) -> Footprints:
    """The kernels trust these arrays, so all that they rely on is checked."""
    corner_mm = unpack(record["corner_mm"]).reshape(2, -1).T
    first_corner = unpack(record["first_corner"])
    first_ring = unpack(record["first_ring"])
    roof_mm = unpack(record["roof_mm"])
    is_whole = _divides(first_corner, len(corner_mm), 2) and _divides(first_ring, len(first_corner) - 1, 1)
    if (
        not is_whole
        or len(roof_mm) != len(first_ring) - 1
        or np.abs(corner_mm.astype(float)).max(initial=0) > _LARGEST_MM
    ):
        raise ValueError
    return Footprints(corner_mm, first_corner, first_ring, roof_mm)


def _remember(key: str, scene: Scene) -> None:
    _LAST.clear()
    _LAST[key] = scene


def _footprints_record(footprints: Footprints) -> dict[str, str]:
    return {
        "corner_mm": pack(footprints.corner_mm.T),
        "first_corner": pack(footprints.first_corner),
        "first_ring": pack(footprints.first_ring),
        "roof_mm": pack(footprints.roof_mm),
    }


def _overhangs_from(record: Mapping[str, Any]) -> Overhangs:
    footprints = _footprints_from(record)
    floor_mm = unpack(record["floor_mm"])
    if not 0 < len(floor_mm) == len(footprints.roof_mm) or np.diff(footprints.first_corner).min() < 4:
        raise ValueError
    return Overhangs(footprints, floor_mm)


def _new_record(scene: Scene) -> dict[str, Any]:
    """Only what the scene has is written, and only the settings that are not at their defaults."""
    record: dict[str, Any] = {"surface_is_ground": True} if scene.ground_surfaces else {}
    if scene.footprints:
        record["buildings"] = _footprints_record(scene.footprints)
    if scene.overhangs:
        floor_mm = pack(scene.overhangs.floor_mm)
        record["overhangs"] = {**_footprints_record(scene.overhangs.footprints), "floor_mm": floor_mm}
    if scene.terrain:
        record["terrain"] = _raster_record(scene.terrain)
    if scene.surfaces:
        record["surface"] = _raster_record(scene.surfaces[0])
    if len(scene.surfaces) > 1:
        record["more_surfaces"] = list(map(_raster_record, scene.surfaces[1:]))
        record["ground_surfaces"] = scene.ground_surfaces
    if scene.gaps:
        record["gaps"] = _footprints_record(scene.gaps)
    if scene.uses_unknown:
        record["uses_unknown"] = True
    if scene.refraction != STANDARD_REFRACTION:
        record["refraction"] = scene.refraction if math.isfinite(scene.refraction) else "inf"
    return record


def _without_names(scene: Scene) -> Scene:
    """A scene as its record gives it back. It shares the paths that are traced in the original."""
    footprints = scene.footprints and scene.footprints._replace(names=())
    overhangs = scene.overhangs and Overhangs(scene.overhangs.footprints._replace(names=()), scene.overhangs.floor_mm)
    nameless = dataclasses.replace(scene, footprints=footprints, overhangs=overhangs)
    object.__setattr__(nameless, "traced", scene.traced)
    return nameless


def record_of(scene: Scene) -> dict[str, Any]:
    """A scene as JSON values."""
    if scene not in _RECORDS:
        _RECORDS[scene] = _new_record(scene)
        _remember(json.dumps(_RECORDS[scene]), _without_names(scene))
    return _RECORDS[scene]


def _new_scene(record: Mapping[str, Any]) -> Scene:
    surfaces = [record["surface"], *record.get("more_surfaces", ())] if "surface" in record else []
    ground_surfaces = int(record.get("ground_surfaces", bool(surfaces and record.get("surface_is_ground"))))
    refraction = float(record.get("refraction", STANDARD_REFRACTION))
    if not (0 <= ground_surfaces <= len(surfaces) and refraction > 0):
        raise ValueError
    return Scene(
        footprints=_footprints_from(record["buildings"]) if "buildings" in record else None,
        terrain=_raster_from(record["terrain"]) if "terrain" in record else None,
        surfaces=tuple(map(_raster_from, surfaces)),
        ground_surfaces=ground_surfaces,
        overhangs=_overhangs_from(record["overhangs"]) if "overhangs" in record else None,
        gaps=_footprints_from(record["gaps"]) if "gaps" in record else None,
        uses_unknown=bool(record.get("uses_unknown")),
        refraction=refraction,
    )


def scene_from(record: Any) -> Scene:
    """Rebuild a scene from what `record_of` gave. A damaged record is refused."""
    try:
        key = json.dumps(record)
        scene = _LAST.get(key)
        if scene is None:
            scene = _new_scene(record)
            _remember(key, scene)
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, zlib.error):
        raise InputError("the network's channel.scene is damaged; make the plan again from its buildings.") from None
    return scene
