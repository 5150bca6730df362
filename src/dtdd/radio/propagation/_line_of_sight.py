"""Which of a channel's nodes see each other in a scene."""

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._random import Keys, keys_of
from dtdd.geometry._scene import SURFACE, TERRAIN, UNKNOWN, Obstacles, Scene
from dtdd.geometry.kernels._zone import CLEAR
from dtdd.model.options._radio import RadioSettings

LIGHT_M_PER_NS = 0.299792458
_MAX_RAISE_M = 500.0
_RAISE_STEP_M = 0.1


class LineOfSight:
    """Tests links between antennas against a scene.

    A node without a position is put at the origin; nothing may be asked about it.
    """

    def __init__(self, scene: Scene, position_m: Floats, height_m: Floats, radio: RadioSettings) -> None:
        self.scene = scene
        self._position_m = np.nan_to_num(position_m)
        self._height_m = height_m
        self._points = scene.points(self._position_m, height_m)
        self._girth_per_m = radio.fresnel**2 * LIGHT_M_PER_NS / radio.frequency_ghz
        self.at_m: Floats = self._points.at_m
        self.level_m: Floats = self._points.at_m[:, 2]
        self.enclosing = scene.enclosing(self._points)
        self.is_indoors: Bools = self.enclosing != CLEAR

    def keys(self) -> Keys:
        """Random keys for what a beam model still draws.

        They follow from places, so that names and seeds change nothing.
        """
        return keys_of(0, map(str, self._points.at_m.round(2).tolist()))

    def obstacles(self, a: Ints, b: Ints) -> Obstacles:
        """What blocks each link from `a` to `b`, and where, in the shape that the two arrays broadcast to."""
        a, b = np.broadcast_arrays(a, b)
        what, place = self.scene.obstacles(self._points, a.ravel(), b.ravel(), self._girth_per_m)
        return Obstacles(what.reshape(a.shape), place.reshape(a.shape))

    def verdicts(self, a: Ints, b: Ints) -> Obstacles:
        """As `obstacles`, with UNKNOWN for each link that is so, even where the scene lets it count as clear."""
        known = self.scene.known_obstacles(self._points, a, b, self._girth_per_m)
        return self.scene.with_unknown(self._points, a, b, known)

    def name_of(self, what: int) -> str:
        """An obstacle as messages name it."""
        if what < 0:
            terrain = "the terrain" if self.scene.knows_ground else "the earth's bulge"
            return {CLEAR: "", TERRAIN: terrain, SURFACE: "the surface model", UNKNOWN: "a gap in the data"}[what]
        footprints, index = self.scene.building(what)
        return f"building {footprints.names[index] if footprints.names else what + 1}"

    def height_of_m(self, what: int, at_m: Floats) -> float | None:
        """An obstacle's height above the ground at a place, or None if it is not a building."""
        if what < 0:
            return None
        footprints, index = self.scene.building(what)
        return round(float(footprints.roof_mm[index] / 1000 - self.scene.ground_m(at_m)[0]), 2)

    def raise_to_clear_m(self, a: int, b: int, ends: tuple[bool, bool]) -> float | None:
        """By how much the chosen ends of a link must rise to clear it, in steps of 10 cm. None if no mast would do."""
        raised_m = np.arange(0, _MAX_RAISE_M + _RAISE_STEP_M, _RAISE_STEP_M)
        height_m = (self._height_m[[a, b]] + raised_m[:, None] * ends).ravel()
        points = self.scene.points(np.tile(self._position_m[[a, b]], (len(raised_m), 1)), height_m)
        first = 2 * np.arange(len(raised_m))
        is_clear = self.scene.known_obstacles(points, first, first + 1, self._girth_per_m).what == CLEAR
        return round(float(raised_m[is_clear.argmax()]), 1) if is_clear.any() else None
