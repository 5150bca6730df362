"""What a raster of roofs or trees does not say of itself: if it holds levels or heights, and what its voids mean.

A digital surface model (DSM) holds levels above the sea. A normalised one (nDSM), or a canopy height model (CHM), holds
heights above the ground.
"""

import numpy as np

from dtdd.core._arrays import Bools, Floats
from dtdd.geometry.kernels._cells import Levels
from dtdd.io.formats._raster_window import RasterWindow

GROUND_TOLERANCE_M = 3.0  # Two models of the same ground may differ by this much.
BARE_M = 1.0  # A cell this near to the ground has nothing on it.
# Parts of a raster's cells.
_MIN_OPEN_GROUND = 0.2  # In a raster of heights.
_MIN_LAND_SHARE = 0.2
_MAX_STRAY = 0.02  # So few are noise.
_MIN_VOID_BACKGROUND = 0.4
_MIN_LAND_M2 = 100_000.0  # No building is this large.


def seem_heights_on_terrain(value_m: Levels, ground_m: Levels) -> bool:
    """Whether values are heights above the ground: they lie at 0 or below the terrain more than they lie on it.

    ground_m: NaN where the terrain has no data. Only land above the sea counts, unless no cell lies on the terrain.
    """
    is_off_sea_level = ~np.isnan(value_m) & (np.abs(ground_m) > BARE_M)
    if not is_off_sea_level.any():
        return False
    value_m = value_m[is_off_sea_level]
    ground_m = ground_m[is_off_sea_level]
    on_ground = np.mean(np.abs(value_m - ground_m) <= BARE_M)
    is_low = (np.abs(value_m) <= BARE_M / 2) | (value_m < ground_m - GROUND_TOLERANCE_M)
    if on_ground < _MAX_STRAY:
        return bool(is_low.mean() > _MAX_STRAY)
    return bool(np.mean(is_low & (ground_m > 0)) > max(_MIN_OPEN_GROUND, float(on_ground)))


def _is_land(window: RasterWindow, is_raised: Bools, counts_edges: bool) -> Bools:
    """Which cells lie in a raised patch too large for a building or, if `counts_edges`, in one cut by an edge."""
    from scipy.ndimage import label

    patch, _ = label(is_raised)
    cells = np.bincount(patch.ravel())
    is_land = (cells > _MIN_LAND_SHARE * patch.size) | (cells * window.cell_m**2 > _MIN_LAND_M2)
    if counts_edges:
        is_land[np.concatenate([patch[0], patch[-1], patch[:, 0], patch[:, -1]])] = True
    return np.asarray(is_land[patch] & is_raised)


def seem_heights_alone(window: RasterWindow, sites_m: Floats) -> bool:
    """Whether values are heights above the ground, with no terrain to judge by: small patches amid 0 or no data.

    The sea is at 0 too, but the sites then stand on a large patch of land.
    """
    is_void = np.isnan(window.value_m)
    is_raised = ~is_void & (window.value_m != 0)
    if not is_raised.any():
        return True
    if is_raised[~is_void].mean() >= 1 - _MIN_OPEN_GROUND:
        is_mostly_void = is_void.mean() > _MIN_VOID_BACKGROUND
        return bool(is_mostly_void and _is_land(window, is_raised, counts_edges=True)[is_raised].mean() < 0.5)
    is_land = _is_land(window, is_raised, counts_edges=False)
    under_sites = window.as_raster(np.where(is_void, np.nan, is_land).astype(np.float32)).cell_at_m(sites_m)
    under_sites = under_sites[np.isfinite(under_sites)]
    return bool((under_sites if under_sites.size else is_land[is_raised]).mean() < 0.5)


def voids_seem_empty(height_m: Levels, tolerance_m: float) -> bool:
    """Whether no data is how a raster marks open ground: it has much of that, and hardly any bare cell."""
    is_void = np.isnan(height_m)
    if is_void.all() or is_void.mean() <= _MIN_VOID_BACKGROUND:
        return False
    return bool(np.mean(height_m[~is_void] <= tolerance_m) < _MAX_STRAY)
