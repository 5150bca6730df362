"""The line that a map draws for a link: along its path, where that is known."""

import math
from collections.abc import Sequence

from dtdd.model.network._node import Node
from dtdd.radio._courses import Bounce


def bounces_in_degrees(parent: Node, child: Node, via: Sequence[Bounce]) -> list[tuple[float, float, float]]:
    """A link's bounces as longitude, latitude and height. Both ends must have degrees, and metres if there are any.

    Over one link the globe is flat enough, so each bounce keeps its place relative to the two ends.
    """
    if not via:
        return []
    start_m = complex(parent.x_m or 0, parent.y_m or 0)
    run_m = complex(child.x_m or 0, child.y_m or 0) - start_m
    longitude = parent.longitude or 0.0
    latitude = parent.latitude or 0.0
    # A degree of longitude, in degrees of latitude, on the WGS 84 ellipsoid.
    sine = math.sin(math.radians(latitude))
    east_scale = math.cos(math.radians(latitude)) * (1 - 0.00669438 * sine**2) / (1 - 0.00669438)
    run = complex(_wrapped((child.longitude or 0) - longitude) * east_scale, (child.latitude or 0) - latitude)
    if not run_m:
        return []
    offsets = [((complex(east_m, north_m) - start_m) / run_m * run, height_m) for east_m, north_m, height_m in via]
    return [
        (round(_wrapped(longitude + offset.real / east_scale), 7), round(latitude + offset.imag, 7), height_m)
        for offset, height_m in offsets
    ]


def _wrapped(longitude: float) -> float:
    return (longitude + 180) % 360 - 180
