"""Points that lie far from the rest, as a mistyped coordinate does. Points are rows of east and north, in metres."""

import numpy as np

from dtdd.core._arrays import Bools, Floats

FAR_M = 100_000.0
_FAR_TIMES_MEDIAN = 20
_VIEW_TIMES_EXTENT = 2
_MIN_VIEW_MARGIN_M = 1000.0


def distance_from_median_m(points_m: Floats) -> Floats:
    """Each point's distance from the median of them all. Rows of NaN do not count."""
    return np.asarray(np.hypot(*(points_m - np.nanmedian(points_m, axis=0)).T))


def is_outlier(points_m: Floats) -> Bools:
    """Mark the points that are over 100 km from the median, and many times as far as most."""
    distance_m = distance_from_median_m(points_m)
    return distance_m > max(FAR_M, _FAR_TIMES_MEDIAN * float(np.nanmedian(distance_m)))


def is_in_view(points_m: Floats, is_linked: Bools) -> Bools:
    """Mark the points that a map should frame: those that links join, and the others that are near them."""
    is_placed = ~np.isnan(points_m).any(axis=1)
    is_typical = is_placed & ~is_outlier(points_m)
    core_m = points_m[next(mask for mask in (is_linked & is_typical, is_linked & is_placed, is_typical) if mask.any())]
    margin_m = max(_VIEW_TIMES_EXTENT * float(np.ptp(core_m, axis=0).max()), _MIN_VIEW_MARGIN_M)
    is_near = (points_m >= core_m.min(axis=0) - margin_m) & (points_m <= core_m.max(axis=0) + margin_m)
    return np.asarray(is_near.all(axis=1))
