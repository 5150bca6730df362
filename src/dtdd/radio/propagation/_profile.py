"""A link's path profile: what lies under its straight line, and its first Fresnel zone."""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.geometry._scene import Scene
from dtdd.radio.propagation._line_of_sight import LIGHT_M_PER_NS

_STEP_M = 0.25
_MIN_SAMPLES = 100
_MAX_SAMPLES = 8_000


class PathProfile(NamedTuple):
    """Levels at even steps along a link. The earth's bulge is added to those of the ground and of what is on it."""

    distance_m: Floats  # Along the ground, from the first end.
    ground_m: Floats
    top_m: Floats  # Of the buildings or trees that stand on the ground. A raised part, such as a canopy, is left out.
    line_m: Floats
    fresnel_radius_m: Floats

    def tightest(self) -> int:
        """The step at which the least of the Fresnel zone's radius is clear below the line."""
        return 1 + int(np.argmin((self.line_m - self.top_m)[1:-1] / self.fresnel_radius_m[1:-1]))


def path_profile(scene: Scene, ends_m: Floats, frequency_ghz: float) -> PathProfile:
    """The profile between two antennas, which are rows of east, north and level, and are apart on the ground."""
    length_m = float(np.hypot(*(ends_m[1, :2] - ends_m[0, :2])))
    place = np.linspace(0, 1, int(np.clip(length_m / _STEP_M, _MIN_SAMPLES, _MAX_SAMPLES)))
    at_m = ends_m[0] + place[:, None] * (ends_m[1] - ends_m[0])
    bulge_m = length_m**2 * place * (1 - place) * scene.curvature_per_m / 2
    wavelength_m = LIGHT_M_PER_NS / frequency_ghz
    return PathProfile(
        distance_m=length_m * place,
        ground_m=scene.ground_m(at_m[:, :2]) + bulge_m,
        top_m=scene.solid_cover(at_m[:, :2])[1] + bulge_m,
        line_m=at_m[:, 2],
        fresnel_radius_m=np.sqrt(wavelength_m * np.linalg.norm(ends_m[1] - ends_m[0]) * place * (1 - place)),
    )
