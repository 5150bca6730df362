"""Paths from dtdd's own tracer, with their gains: free space over the whole length, less what each bounce loses."""

import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._errors import InputError
from dtdd.core._pair_keys import pair_keys
from dtdd.core._spelling import spelt
from dtdd.geometry._images import Courses
from dtdd.geometry._scene import Scene
from dtdd.geometry._tracing import Tracer, highest_first
from dtdd.model._paths import Paths
from dtdd.radio.propagation._line_of_sight import LIGHT_M_PER_NS
from dtdd.radio.propagation._path_loss import free_space_db, oxygen_db
from dtdd.radio.propagation._path_store import PathStore
from dtdd.radio.propagation._reflection import reflected_power
from dtdd.runtime._progress import PacedProgress
from dtdd.runtime._threads import cores

_SOURCES_PER_JOB = 16
_MAX_PATHS = 50_000_000  # They take about 60 bytes each.
_MIN_POWER = 1e-6  # A path whose bounces leave less than this is dropped.
_LOCK = threading.Lock()


class TraceSettings(NamedTuple):
    """All that decides which paths a scene has between two antennas."""

    reflections: int
    wall_material: str
    polarisation: str
    frequency_ghz: float
    fresnel: float
    range_m: float


class _PathFinder:
    def __init__(self, scene: Scene, at_m: Floats, settings: TraceSettings) -> None:
        self._settings = settings
        self._tracer = Tracer(scene, at_m, settings.reflections, settings.range_m)
        self._is_ground_level = not scene.knows_ground
        self._wavelength_m = LIGHT_M_PER_NS / settings.frequency_ghz

    def _is_dependable(self, courses: Courses, direction: Floats, leg_m: Floats) -> Bools:
        """Whether each wall, as the path sees it, is wider than the first Fresnel zone's radius there."""
        before_m = leg_m.cumsum(axis=1)[:, :-1]
        zone_m = np.sqrt(self._wavelength_m * before_m * (1 - before_m / leg_m.sum(axis=1, keepdims=True)))
        cosine = np.abs((direction[:, :-1] * courses.normal).sum(axis=2))
        is_ground = np.isinf(courses.wall_m)
        return np.asarray(np.where(is_ground, self._is_ground_level, courses.wall_m * cosine >= zone_m).all(axis=1))

    def _paths(self, courses: Courses, clear_pairs: Ints) -> Paths:
        """Give some courses their gains. The Fresnel zones of pairs that have a clear direct path are not tested."""
        settings = self._settings
        legs_m = np.diff(courses.corner_m, axis=1)
        legs_m[:, :, 0] += 1e-9 * ~legs_m.any(axis=2)  # As for a bearing, an antenna on the same spot lies east.
        leg_m = np.linalg.norm(legs_m, axis=2)
        direction = legs_m / leg_m[:, :, None]
        length_m = leg_m.sum(axis=1)
        power = reflected_power(
            direction, courses.normal, settings.wall_material, settings.frequency_ghz, settings.polarisation
        )
        loss_db = free_space_db(length_m, settings.frequency_ghz) + oxygen_db(length_m, settings.frequency_ghz)
        is_grazing = ~np.isin(pair_keys(courses.source, courses.target), clear_pairs)
        girth_per_m = settings.fresnel**2 * self._wavelength_m
        is_grazing[is_grazing] = ~self._tracer.is_clear(courses.take(is_grazing), girth_per_m)
        is_known = self._tracer.is_known(courses)  # A path through a gap may interfere, and carries no link.
        paths = Paths(
            ends=np.column_stack([courses.source, courses.target]),
            gain_db=10 * np.log10(np.maximum(power, _MIN_POWER)) - loss_db,
            length_m=length_m,
            bounces=np.full(len(length_m), courses.normal.shape[1], np.int8),
            direction=np.stack([direction[:, 0], -direction[:, -1]], axis=1).astype(np.float32),
            leg_m=leg_m[:, [0, -1]].astype(np.float32),
            is_grazing=is_grazing | ~is_known,
            is_dependable=self._is_dependable(courses, direction, leg_m) & is_known,
        )
        return paths.take(power > _MIN_POWER)

    def _job(self, sources: Ints) -> Paths:
        groups = self._tracer.courses(sources)
        direct = self._paths(next(groups), np.empty(0, np.int64))
        clear = direct.ends[~direct.is_grazing]
        return Paths.joined([direct, *(self._paths(courses, pair_keys(*clear.T)) for courses in groups)])

    def find(self, sources: Ints) -> Paths:
        """Trace from some antennas, on all cores."""
        first, *others = np.array_split(sources, -(-len(sources) // _SOURCES_PER_JOB))
        parts = [self._job(first)]  # On this thread, where any compiling can be interrupted.
        found = len(parts[0].gain_db)
        progress = PacedProgress("Tracing paths", 1 + len(others))
        pool = ThreadPoolExecutor(cores())
        try:
            for part in pool.map(self._job, others):
                parts.append(part)
                found += len(part.gain_db)
                if found > _MAX_PATHS:
                    raise InputError(
                        f"the sites have over {_MAX_PATHS:,} paths among them, which is the limit; use a shorter "
                        f"{spelt('range_m')}, fewer {spelt('reflections')} or fewer UEs."
                    )
                progress.show(len(parts))
        finally:
            pool.shutdown(cancel_futures=True)
        return Paths.joined(parts)


def _names_of(at_m: Floats) -> list[tuple[float, ...]]:
    """A key for each antenna: its place, and how many before it have the same."""
    seen = Counter[tuple[float, ...]]()
    names = []
    for place in map(tuple, at_m.tolist()):
        names.append((*place, seen[place]))
        seen[place] += 1
    return names


def traced_store(scene: Scene, at_m: Floats, settings: TraceSettings) -> tuple[PathStore, Ints]:
    """The store of paths among some antennas [antennas, 3], and each one's number in it.

    A scene keeps its last store, which serves any of the same antennas again. So a plan traces once for all its trees.
    """
    names = _names_of(at_m)
    with _LOCK:
        store, number_of = scene.traced.get(settings, (None, {}))
        if store is None or not all(name in number_of for name in names):
            order = highest_first(at_m)
            number_of = {names[antenna]: number for number, antenna in enumerate(order.tolist())}
            store = PathStore(len(order), _PathFinder(scene, at_m[order], settings).find)
            scene.traced.clear()
            scene.traced[settings] = (store, number_of)
    return store, np.array([number_of[name] for name in names], np.int64)
