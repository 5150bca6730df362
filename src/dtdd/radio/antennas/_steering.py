"""Beams that are each aimed along one direction, and their gains along any other.

A direction is a unit vector east, north and up.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._options import setting
from dtdd.model._paths import Singles
from dtdd.model.network._checks import array_shape
from dtdd.model.network._node import Node
from dtdd.model.options._radio import RadioSettings, node_values
from dtdd.radio.antennas._datasheet import Datasheet
from dtdd.radio.antennas._panels import PEAK_DBI, Antennas, element_gain, line_gain

_ARRAY = -1  # In place of a datasheet's number.
Directions = Floats | Singles  # [directions, 3]


def _axes(facing: Floats, tilt: Floats) -> Floats:
    """The unit vectors [antennas, 3, 3] ahead of, to the left of and above some antennas that are tilted down."""
    cos = np.cos(facing)
    sin = np.sin(facing)
    ahead = [cos * np.cos(tilt), sin * np.cos(tilt), -np.sin(tilt)]
    up = [cos * np.sin(tilt), sin * np.sin(tilt), np.cos(tilt)]
    return np.moveaxis(np.array([ahead, [-sin, cos, np.zeros(len(cos))], up]), -1, 0)


def _in_axes(axes: Floats, direction: Directions) -> Floats:
    """Directions [3, directions] as parts ahead, to the left and up, each in its own antenna's axes."""
    return np.asarray(np.einsum("dij,dj->id", axes, direction))


class AimedBeams(NamedTuple):
    """Beams, each in the axes of the panel that forms it; or for a datasheet's pattern, in its own."""

    axes: Floats  # [beams, 3, 3]
    aim: Floats  # [3, beams] in those axes
    shape: Singles  # [2, beams] an array's rows and columns
    has_elements: Bools  # Those of TR 38.901.
    datasheet: Ints
    scan_gain: Floats  # What is left of a datasheet's gain where a panel steers it off its own axis.
    datasheets: Sequence[Datasheet]

    def gain(self, beam: Ints, direction: Directions, as_envelope: bool) -> Floats:
        """The gain, as a ratio, of some of the beams, each along a direction."""
        ahead, left, up = _in_axes(self.axes[beam], direction)
        gain = line_gain(left - self.aim[1, beam], self.shape[1, beam], as_envelope).astype(float)
        gain *= line_gain(up - self.aim[2, beam], self.shape[0, beam], as_envelope)
        chosen = np.flatnonzero(self.has_elements[beam])
        gain[chosen] *= element_gain(ahead[chosen], left[chosen], up[chosen])
        for number, datasheet in enumerate(self.datasheets):
            chosen = np.flatnonzero(self.datasheet[beam] == number)
            right_deg = -np.degrees(np.arctan2(left[chosen], ahead[chosen]))
            down_deg = -np.degrees(np.arcsin(np.clip(up[chosen], -1, 1)))
            gain[chosen] = datasheet.gain(right_deg, down_deg, as_envelope) * self.scan_gain[beam[chosen]]
        return gain


class Steering:
    """Aims the antennas of some nodes. A node's own array overrules its equipment's datasheet."""

    def __init__(
        self, nodes: Sequence[Node], radio: RadioSettings, antennas: Antennas, datasheets: Mapping[str, Datasheet]
    ) -> None:
        self._antennas = antennas
        self._datasheets = list(datasheets.values())
        number = {name: i for i, name in enumerate(datasheets)}
        numbers = (_ARRAY if node.array else number.get(node.equipment or "", _ARRAY) for node in nodes)
        self._datasheet = np.fromiter(numbers, np.int64, len(nodes))
        self.has_datasheet: Bools = self._datasheet != _ARRAY
        self.is_dish: Bools = np.array([*(datasheet.is_dish for datasheet in self._datasheets), False])[self._datasheet]
        self._is_fixed = self.is_dish & np.array([node.azimuth_deg is not None for node in nodes], bool)
        self._has_tilt = np.array([node.tilt_deg is not None for node in nodes], bool)
        self._has_panels = np.array([node.panels is not None for node in nodes], bool)
        self._has_gain = setting(radio, "beamforming") != "none"
        arrays = node_values(nodes, radio, "array")
        shape_of = {array: array_shape(array) if self._has_gain else (1, 1) for array in set(arrays)}
        self._shape = np.array([shape_of[array] for array in arrays], np.float32).reshape(-1, 2).T

    def aimed(self, node: Ints, direction: Directions) -> AimedBeams:
        """A beam at each of some nodes, along a direction. A dish that has an azimuth stays where that points it."""
        antennas = self._antennas
        east, north, up = direction.T.astype(float)
        bearing = np.arctan2(north, east)
        facing = antennas.panel_facing(node, bearing)
        axes = _axes(facing, antennas.tilt[node])
        aim = _in_axes(axes, direction)
        is_scanned = antennas.is_sectored[node] & ~self.is_dish[node]
        scan_gain = np.where(is_scanned, element_gain(*aim) / 10 ** (0.1 * PEAK_DBI), 1.0)
        if self._datasheets:
            facing = np.where(self._has_panels[node], facing, antennas.facing[node])
            beam_facing = np.where(self._is_fixed[node], facing, bearing)
            is_tilted = self._is_fixed[node] & self._has_tilt[node]
            beam_tilt = np.where(is_tilted, antennas.tilt[node], -np.arcsin(np.clip(up, -1, 1)))
            axes = np.where(self.has_datasheet[node, None, None], _axes(beam_facing, beam_tilt), axes)
        has_elements = antennas.is_sectored[node] & self._has_gain
        return AimedBeams(
            axes, aim, self._shape[:, node], has_elements, self._datasheet[node], scan_gain, self._datasheets
        )

    def gain(self, node: Ints, direction: Directions) -> Floats:
        """The gain, as a ratio, of each of some nodes along the direction in which its beam is aimed."""
        return self.aimed(node, direction).gain(np.arange(len(node)), direction, as_envelope=False)
