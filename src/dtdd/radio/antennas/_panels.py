"""Where each node's array points, and what one element of it gains.

A plain node has one upright array of isotropic elements, facing at random. A sectored node has one or more panels
of TR 38.901 elements, evenly spaced round the mast, and each link uses the panel that faces it best.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._random import Keys, uniform
from dtdd.model.network._node import Node
from dtdd.model.options._radio import RadioSettings

# TR 38.901, Table 7.3-1.
PEAK_DBI = 8.0
_BEAMWIDTH_DEG = 65.0
_FLOOR_DB = 30.0


class Antennas(NamedTuple):
    """How each node's array is built and aimed. Angles are in radians."""

    is_sectored: Bools
    facing: Floats  # Of the first panel, anticlockwise from east.
    tilt: Floats  # Downward.
    panels: Ints

    @staticmethod
    def of(nodes: Sequence[Node], radio: RadioSettings, keys: Keys | None) -> "Antennas":
        """The antennas of some nodes.

        One without an azimuth faces at random, or north if there are no keys to draw from.
        """
        unaimed = np.pi / 2 if keys is None else 2 * np.pi * uniform(keys, 0)
        is_ue = np.array([node.role == "ue" for node in nodes], bool)
        given = np.array([(node.azimuth_deg, node.tilt_deg, node.panels) for node in nodes], float).reshape(-1, 3)
        azimuth_deg, tilt_deg, panels = given.T
        is_sectored = np.where(is_ue, radio.ue_element, radio.station_element) != "isotropic"
        is_sectored |= ~np.isnan(given).all(axis=1)
        default_panels = np.where(is_ue, radio.ue_panels, radio.station_panels)
        return Antennas(
            is_sectored=is_sectored,
            facing=np.where(np.isnan(azimuth_deg), unaimed, np.radians(90 - azimuth_deg)),
            tilt=np.radians(np.where(np.isnan(tilt_deg), radio.station_tilt_deg * ~is_ue, tilt_deg)) * is_sectored,
            panels=np.where(is_sectored, np.where(np.isnan(panels), default_panels, panels), 1).astype(np.int64),
        )

    def panel_facing(self, at: Ints, bearing: Floats) -> Floats:
        """The direction in which the panel faces that is nearest to each bearing."""
        step = 2 * np.pi / self.panels[at]
        return np.asarray(self.facing[at] + step * (np.round((bearing - self.facing[at]) / step) % self.panels[at]))


def tilted(ahead: Floats, up: Floats, tilt: Floats) -> tuple[Floats, Floats]:
    """The forward and upward parts of a unit vector, in the axes of a panel that is tilted down."""
    return ahead * np.cos(tilt) - up * np.sin(tilt), ahead * np.sin(tilt) + up * np.cos(tilt)


def element_gain(ahead: Floats, left: Floats, up: Floats) -> Floats:
    """The TR 38.901 element's gain, as a ratio, toward a unit vector in its panel's own axes."""
    azimuth_deg = np.degrees(np.arctan2(left, ahead))
    elevation_deg = np.degrees(np.arcsin(np.clip(up, -1, 1)))
    loss_db = 12 * (azimuth_deg**2 + elevation_deg**2) / _BEAMWIDTH_DEG**2
    return np.asarray(np.exp(0.1 * np.log(10) * (PEAK_DBI - np.minimum(loss_db, _FLOOR_DB))))


def line_gain(off_aim: Floats, elements: int | NDArray[np.float32], as_envelope: bool = False) -> Floats:
    """The gain of a half-wavelength line array, where the direction's cosine along it is that far from the aim's.

    Its envelope runs from the side of the main lobe over the peaks of the sidelobes, and has no nulls.
    """
    # Single precision is five times as fast, and good to a millionth once the angle is wrapped.
    half = (np.pi / 2 * (off_aim - 2 * np.round(off_aim / 2))).astype(np.float32)
    half[np.abs(half) < 1e-6] = 1e-6
    phase = np.minimum(np.abs(elements * half), np.float32(np.pi / 2)) if as_envelope else elements * half
    return np.asarray(np.square(np.sin(phase) / np.sin(half)) / elements)
