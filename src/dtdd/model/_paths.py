"""Propagation paths between antennas, as columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dtdd.core._arrays import Bools, Floats, Ints

Singles = NDArray[np.float32]


class Paths(NamedTuple):
    """A row for each path. Each serves both ways."""

    ends: Ints  # [paths, 2]
    gain_db: Floats  # Between isotropic antennas.
    length_m: Floats  # NaN if it is not known.
    bounces: NDArray[np.int8]
    direction: Singles  # [paths, 2, 3] a unit vector east, north and up, along which it leaves each end
    leg_m: Singles  # [paths, 2] from each end to the next bounce, or NaN
    is_grazing: Bools  # Something enters the Fresnel zone of a leg.
    is_dependable: Bools  # Its surfaces are large and level enough for it to carry a link.

    def take(self, rows: Ints | Bools) -> "Paths":
        """Some of the paths."""
        return Paths(*(column[rows] for column in self))  # type: ignore[arg-type]

    def turned(self, is_turned: Bools) -> "Paths":
        """The same paths, with the ends of some exchanged."""
        return self._replace(
            ends=np.where(is_turned[:, None], self.ends[:, ::-1], self.ends),
            direction=np.where(is_turned[:, None, None], self.direction[:, ::-1], self.direction),
            leg_m=np.where(is_turned[:, None], self.leg_m[:, ::-1], self.leg_m),
        )

    @staticmethod
    def joined(parts: Sequence["Paths"]) -> "Paths":
        """Several sets of paths, one after another."""
        return Paths(*map(np.concatenate, zip(NO_PATHS, *parts, strict=True)))

    @staticmethod
    def listed(ends: Ints, gain_db: Floats, direction: Floats, length_m: Floats, bounces: Ints) -> "Paths":
        """Paths that are taken as they are given: all can carry a link, and where they bounce is not known."""
        count = len(gain_db)
        return Paths(
            ends=ends,
            gain_db=gain_db,
            length_m=length_m,
            bounces=bounces.astype(np.int8),
            direction=direction.astype(np.float32),
            leg_m=np.full((count, 2), np.nan, np.float32),
            is_grazing=np.zeros(count, bool),
            is_dependable=np.ones(count, bool),
        )


NO_PATHS = Paths.listed(
    np.empty((0, 2), np.int64), np.empty(0), np.empty((0, 2, 3)), np.empty(0), np.empty(0, np.int64)
)


@dataclass(frozen=True, eq=False)
class PathTable:
    """Another tracer's paths. Their ends are numbers of `ids`, the lower first."""

    ids: Sequence[str]
    paths: Paths


@dataclass(frozen=True)
class PathModel:
    """How paths are found, and which may carry a link. `PathOptions` explains the fields."""

    reflections: int
    blocked_access: str
    wall_material: str
    bounce_margin_db: float
    polarisation: str
    table: PathTable | None = None


def direction_of(azimuth_deg: Floats, elevation_deg: Floats) -> Floats:
    """Unit vectors [..., 3] east, north and up, from angles clockwise from north and above the level."""
    azimuth = np.radians(azimuth_deg)
    elevation = np.radians(elevation_deg)
    level = np.cos(elevation)
    return np.stack([np.sin(azimuth) * level, np.cos(azimuth) * level, np.sin(elevation)], axis=-1)


def angles_of(direction: Singles | Floats) -> tuple[Floats, Floats]:
    """The azimuths and elevations in degrees of some unit vectors [..., 3]: the inverse of `direction_of`."""
    east, north, up = np.moveaxis(direction.astype(float), -1, 0)
    return np.degrees(np.arctan2(east, north)) % 360, np.degrees(np.arctan2(up, np.hypot(east, north)))
