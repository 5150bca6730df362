"""The sites' plane, and how another file's coordinates come onto it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import InputError, naming
from dtdd.core._spelling import spelt
from dtdd.io.gis._systems import System, flattened, unflattened


class Placing(NamedTuple):
    """Both functions take rows of east and north."""

    onto_plane: Callable[[Floats], Floats]
    into_file: Callable[[Floats], Floats]
    title: str
    unit_m: float | None  # Of the file's own axes, if they are lengths.

    @property
    def is_in_feet(self) -> bool:
        return self.unit_m is not None and abs(self.unit_m - 0.3048) < 1e-3


class Plane(NamedTuple):
    sites_m: Floats
    middle: tuple[float, float] | None  # The longitude and latitude of its origin, if it has a place on the globe.
    crs: str | None  # As the user named it for the sites.
    margin_m: float  # How far past the sites anything is of use.

    def outline_m(self) -> Floats:
        """Points round the area of use."""
        low = self.sites_m.min(axis=0) - self.margin_m
        high = self.sites_m.max(axis=0) + self.margin_m
        return np.asarray(low + (high - low) * np.mgrid[0:1:9j, 0:1:9j].reshape(2, -1).T)

    def placing(self, source: str, crs: str | None) -> Placing:
        """For a file in that system. One without a system is taken to be in the sites' own."""
        with naming(source):
            system = None if (name := crs or self.crs) is None else System(name)
        unit_m = None if system is None or system.is_degrees else system.unit_m
        if system and (middle := self.middle):
            return Placing(
                lambda at: flattened(system.to_degrees(at), middle),
                lambda at_m: system.from_degrees(unflattened(at_m, middle)),
                system.title + " (the file names none, so the sites' is taken)" * (crs is None),
                unit_m,
            )
        if self.middle:
            raise InputError(
                f"{source}: it does not name its coordinate system; name it with {spelt('scene_crs', 'EPSG:N')}."
            )
        if system and unit_m != 1:
            raise InputError(
                f"{source}: it is in {system.title}, but the sites have no place on the globe; give them latitude and "
                f"longitude, or name their system with {spelt('crs', 'EPSG:N')}."
            )
        title = f"{system.title}, which is taken to be the sites' system too" if system else "the sites' own metres"
        return Placing(np.asarray, np.asarray, title, 1.0)
