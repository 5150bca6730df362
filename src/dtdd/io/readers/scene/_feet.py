"""Signs that a column of heights, which names no unit, is in feet."""

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.io.tabular._table import key_of

_COLUMNS_IN_FEET = {
    "heightroof": "New York",
    "topgl": "Cambridge, Massachusetts",
    "maxhgt": "Philadelphia",
    "approxhgt": "Philadelphia",
}
_MAX_LEVEL_M = 7.0  # A level is about 3 m, or 10 ft.
_MAX_MEDIAN_M = 30.0
# For footprints up to some area in square metres, a median height that sheds, and then houses, do not reach.
_MAX_MEDIAN_M_BY_AREA = {40.0: 8.0, 150.0: 16.0}
_MIN_SMALL_FOOTPRINTS = 3


def sign_of_feet(header: str, height_m: Floats, levels: Floats, area_m2: Floats) -> str | None:
    """What suggests that heights are in feet, in words; or None. Where there are levels, they decide.

    Each array has an entry for each building, which is NaN if it is missing.
    """
    per_level_m = (height_m / levels)[np.isfinite(height_m / levels)]
    if per_level_m.size:
        median_m = np.median(per_level_m)
        return f"a level is {median_m:.0f} m tall" if median_m > _MAX_LEVEL_M else None
    has_height = np.isfinite(height_m)
    if has_height.any() and (median_m := np.median(height_m[has_height])) > _MAX_MEDIAN_M:
        return f"the median building is {median_m:.0f} m tall"
    for max_m2, max_median_m in _MAX_MEDIAN_M_BY_AREA.items():
        small_m = height_m[has_height & (area_m2 < max_m2)]
        if len(small_m) >= _MIN_SMALL_FOOTPRINTS and (median_m := np.median(small_m)) > max_median_m:
            return f"the median building under {max_m2:g} square metres is {median_m:.0f} m tall"
    city = _COLUMNS_IN_FEET.get(key_of(header))
    return f"heights are taken as metres, though the city of {city} gives that column in feet" if city else None
