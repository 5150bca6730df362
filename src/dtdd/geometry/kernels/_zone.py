"""A link as the part of its first Fresnel zone that must be clear.

A place along the link is a part `u` of its length on the ground. The zone's section there is taken upright, and has
the radius sqrt(girth * u * (1 - u)). Levels follow the earth, so the straight line sags by sag * u * (1 - u).
"""

import math
from typing import NamedTuple

from dtdd.core._arrays import Floats
from dtdd.runtime.jit._decorators import inner

CLEAR = -1
_MAX_STRETCH = 2.0  # A slope makes an upright section taller. For a steep link that is no longer a fair picture.
_SLIGHT_SAG_M = 0.01  # Less than this hardly moves the lowest place.


class Zone(NamedTuple):
    """One link's line, and the size of the zone around it."""

    x_m: float  # Of its start.
    y_m: float
    level_m: float
    east_m: float  # From its start to its end.
    north_m: float
    rise_m: float
    ground_m: float
    girth: float
    stretch: float
    sag_m: float


@inner
def is_first(at_m: Floats, a: int, b: int) -> bool:
    """Whether point `a` is west of `b`.

    Links are always followed from that end, so that rounding cannot make the two directions differ.
    """
    return bool(at_m[a, 0] < at_m[b, 0] or (at_m[a, 0] == at_m[b, 0] and at_m[a, 1] <= at_m[b, 1]))


@inner
def zone_of(at_m: Floats, a: int, b: int, girth_per_m: float, curvature_per_m: float) -> Zone:
    """The zone of the link from point `a` to point `b`, over an earth whose radius is 1 / `curvature_per_m`."""
    east = at_m[b, 0] - at_m[a, 0]
    north = at_m[b, 1] - at_m[a, 1]
    rise = at_m[b, 2] - at_m[a, 2]
    if east == 0.0 and north == 0.0:
        east = 1e-6
    ground = math.sqrt(east * east + north * north)
    direct = math.sqrt(ground * ground + rise * rise)
    stretch = min(direct / ground, _MAX_STRETCH)
    sag = 0.5 * curvature_per_m * ground * ground
    return Zone(at_m[a, 0], at_m[a, 1], at_m[a, 2], east, north, rise, ground, girth_per_m * direct, stretch, sag)


@inner
def line_level_m(zone: Zone, u: float) -> float:
    """The level of the straight line at a place."""
    return zone.level_m + (zone.rise_m - zone.sag_m * (1.0 - u)) * u


@inner
def underside_m(zone: Zone, u: float) -> float:
    """The level of the bottom of the zone at a place."""
    return line_level_m(zone, u) - zone.stretch * math.sqrt(max(zone.girth * u * (1.0 - u), 0.0))


@inner
def lowest_place(zone: Zone) -> float:
    """The place at which the bottom of the zone is lowest."""
    if zone.sag_m < _SLIGHT_SAG_M:
        size = math.sqrt(zone.rise_m**2 + zone.girth * zone.stretch**2)
        return 0.5 - 0.5 * zone.rise_m / size if size > 0.0 else 0.5
    # The bottom is convex, so bisect on its slope.
    half_girth_m = 0.5 * zone.stretch * math.sqrt(zone.girth)
    u = 0.5
    step = 0.25
    for _ in range(16):
        slope = zone.rise_m - (1.0 - 2.0 * u) * (zone.sag_m + half_girth_m / math.sqrt(u * (1.0 - u)))
        u += step if slope < 0.0 else -step
        step *= 0.5
    return u
