"""A raster of levels, kept on its own grid, and how the sites' plane maps onto that grid."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dtdd.core._arrays import Bools, Floats
from dtdd.geometry.kernels._cells import Levels

NOTHING_CM = -2_000_000  # Far below any ground.
TERMS = 10
_FARTHEST = 3.0  # The map holds near the raster. Points past this many half-widths only need to be outside.


def _terms(scaled: Floats) -> Floats:
    x, y = np.clip(scaled, -_FARTHEST, _FARTHEST).T
    return np.column_stack([x**i * y**j for i in range(4) for j in range(4 - i)])


class Warp(NamedTuple):
    """A cubic from metres to columns and rows. Over a city it is good to a millimetre, and needs no projections."""

    middle_m: Floats
    half_width_m: float
    factors: Floats  # [TERMS, 2]

    @staticmethod
    def fitted(at_m: Floats, pixel: Floats) -> "Warp":
        """The least-squares map that takes some points to their columns and rows."""
        middle_m = at_m.mean(axis=0)
        half_width_m = float(np.ptp(at_m, axis=0).max() / 2)
        factors = np.linalg.lstsq(_terms((at_m - middle_m) / half_width_m), pixel)[0]
        return Warp(middle_m, half_width_m, np.asarray(factors, float))

    def pixels(self, at_m: Floats) -> Floats:
        """The column and row of each point, with their fractions."""
        terms = _terms((at_m - self.middle_m) / self.half_width_m)
        # Summed in a fixed order, so that a point's pixel does not depend on which others are asked for.
        return np.asarray(sum(terms[:, [k]] * self.factors[k] for k in range(TERMS)))


@dataclass(frozen=True, eq=False)
class Raster:
    """Levels on a grid of cells, with the map from the sites' plane to that grid."""

    level_cm: NDArray[np.int32]  # [rows, columns]
    warp: Warp

    @staticmethod
    def of(level_m: Levels, warp: Warp) -> "Raster":
        """A raster from levels in metres, in which NaN stands for nothing."""
        return Raster(np.nan_to_num(np.round(level_m * 100), nan=NOTHING_CM).astype(np.int32), warp)

    @functools.cached_property
    def level_m(self) -> Levels:
        """The levels in metres, as the kernels take them."""
        return self.level_cm.astype(np.float32) / np.float32(100)

    @functools.cached_property
    def cell_m(self) -> float:
        """The longer side of a cell."""
        middle_m = self.warp.middle_m
        at, east, north = self.warp.pixels(middle_m + np.array([(0, 0), (1, 0), (0, 1)]))
        return float(1 / min(np.hypot(*(east - at)), np.hypot(*(north - at))))

    @functools.cached_property
    def filled(self) -> "Raster":
        """The same raster, with the nearest level in each cell that has none."""
        from scipy.ndimage import distance_transform_edt

        is_gap = self.level_cm == NOTHING_CM
        if not is_gap.any():
            return self
        nearest = distance_transform_edt(is_gap, return_distances=False, return_indices=True)
        return Raster(self.level_cm[tuple(nearest)], self.warp)

    def covers(self, at_m: Floats) -> Bools:
        """Whether each point is within the raster."""
        pixel = self.warp.pixels(at_m)
        return np.asarray(((pixel >= 0) & (pixel < self.level_cm.shape[::-1])).all(axis=1))

    def cell_at_m(self, at_m: Floats) -> Floats:
        """The level of the cell that each point is in, or -inf where there is nothing."""
        column, row = np.clip(self.warp.pixels(at_m), 0, np.array(self.level_cm.shape[::-1]) - 1).astype(np.int64).T
        is_known = self.covers(at_m) & (self.level_cm[row, column] > NOTHING_CM)
        return np.where(is_known, self.level_m[row, column].astype(float), -np.inf)

    def smooth_at_m(self, at_m: Floats) -> Floats:
        """The level at each point, interpolated bilinearly between the cells' centres."""
        from scipy.ndimage import map_coordinates

        rows_and_columns = (self.warp.pixels(at_m) - 0.5).T[::-1]
        return np.asarray(map_coordinates(self.level_m, rows_and_columns, np.float64, order=1, mode="nearest"))
