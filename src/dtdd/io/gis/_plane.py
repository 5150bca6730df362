"""The sites' local plane, and how another file's coordinates map onto it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import InputError, naming
from dtdd.core._spelling import spelt
from dtdd.io.gis._systems import CoordinateSystem, degrees_to_plane, plane_to_degrees

FOOT_M = 0.3048


class PlaneTransform(NamedTuple):
    """The map between a file's coordinates and the sites' plane. Both functions take rows of east and north."""

    to_plane: Callable[[Floats], Floats]
    to_file: Callable[[Floats], Floats]
    title: str  # The file's system, for messages.
    unit_m: float | None  # Of the file's own axes, if they are lengths.

    @property
    def is_in_feet(self) -> bool:
        """Whether the file's axes are in feet of any kind."""
        return self.unit_m is not None and abs(self.unit_m - FOOT_M) < 1e-3


class LocalPlane(NamedTuple):
    """The plane on which the sites lie, in metres east and north."""

    sites_m: Floats
    origin: tuple[float, float] | None  # Its longitude and latitude, if the plane has a place on the globe.
    crs: str | None  # As the user named it for the sites.
    margin_m: float  # How far past the sites anything is of use.

    def area_grid_m(self) -> Floats:
        """A 9 by 9 grid of points that spans the sites and the margin round them."""
        low_m = self.sites_m.min(axis=0) - self.margin_m
        high_m = self.sites_m.max(axis=0) + self.margin_m
        return np.asarray(low_m + (high_m - low_m) * np.mgrid[0:1:9j, 0:1:9j].reshape(2, -1).T)

    def transform_for(self, source: str, file_crs: str | None) -> PlaneTransform:
        """The transform for a file in some system. A file without one is taken to be in the sites' own."""
        crs = file_crs or self.crs
        with naming(source):
            system = None if crs is None else CoordinateSystem(crs)
        unit_m = None if system is None or system.is_degrees else system.unit_m
        origin = self.origin
        if origin:
            if system is None:
                raise InputError(
                    f"{source}: it does not name its coordinate system; name it with {spelt('scene_crs', 'EPSG:N')}."
                )
            title = system.title
            if file_crs is None:
                title += " (the file names none, so the sites' is taken)"
            return PlaneTransform(
                to_plane=lambda points: degrees_to_plane(system.to_degrees(points), origin),
                to_file=lambda points_m: system.from_degrees(plane_to_degrees(points_m, origin)),
                title=title,
                unit_m=unit_m,
            )
        if system and unit_m != 1:
            raise InputError(
                f"{source}: it is in {system.title}, but the sites have no place on the globe; give them latitude and "
                f"longitude, or name their system with {spelt('crs', 'EPSG:N')}."
            )
        title = f"{system.title}, which is taken to be the sites' system too" if system else "the sites' own metres"
        return PlaneTransform(to_plane=np.asarray, to_file=np.asarray, title=title, unit_m=1.0)
