"""An antenna as its datasheet gives it: a peak gain, and how the gain falls in a horizontal and a vertical cut."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import InputError, check_number

Cut = tuple[tuple[float, float], ...]  # Degrees to the right or down, from -180 to 180, and dB below the peak.

# Where a datasheet gives no pattern. A lossless beam would have 41,253 square degrees.
_GAIN_TIMES_SQUARE_DEG = 30_000.0
_FIRST_SIDELOBE_DB = 20.0
_SIDELOBE_FALL_DB = 25.0  # For each tenfold angle.
_FLOOR_DBI = -10.0
_SAMPLES = 60


def gain_of_beam_dbi(azimuth_deg: float, elevation_deg: float) -> float:
    """The usual peak gain of a beam with these half-power widths."""
    return max(10 * math.log10(_GAIN_TIMES_SQUARE_DEG / (azimuth_deg * elevation_deg)), 0.0)


def beamwidth_deg(gain_dbi: float, other_deg: float | None) -> float:
    """The usual half-power width of a beam, given its width in the other plane; without that, a round beam's."""
    square_deg = _GAIN_TIMES_SQUARE_DEG / 10 ** (0.1 * gain_dbi)
    return min(square_deg / other_deg if other_deg else math.sqrt(square_deg), 360.0)


def cut_of_beam(gain_dbi: float, width_deg: float) -> Cut:
    """A parabolic main lobe of some half-power width, with an envelope of sidelobes."""
    edge_deg = width_deg * math.sqrt(_FIRST_SIDELOBE_DB / 12)
    angle_deg = np.union1d(np.linspace(0, edge_deg, _SAMPLES // 2), np.geomspace(edge_deg, 180, _SAMPLES // 2))
    angle_deg = np.union1d(angle_deg[angle_deg < 180].round(4), [180.0])
    sidelobes_db = _FIRST_SIDELOBE_DB + _SIDELOBE_FALL_DB * np.log10(np.maximum(angle_deg / edge_deg, 1))
    loss_db = np.minimum(np.minimum(12 * (angle_deg / width_deg) ** 2, sidelobes_db), gain_dbi - _FLOOR_DBI).round(3)
    right = list(zip(angle_deg.tolist(), loss_db.tolist(), strict=True))
    return (*((-angle, loss) for angle, loss in reversed(right[1:])), *right)


def checked_cut(rows: Any) -> Cut:
    """A cut from pairs of an angle and a loss, checked and sorted."""
    try:
        cut = tuple(sorted((float(angle_deg), float(loss_db)) for angle_deg, loss_db in rows))
    except (TypeError, ValueError):
        cut = ()
    if not cut:
        raise InputError("an antenna's pattern must be pairs of an angle in degrees and a loss in dB; correct it.")
    for angle_deg, loss_db in cut:
        check_number("an angle of a pattern", angle_deg, -180, 180)
        check_number("a loss of a pattern", loss_db, 0, 1000)
    return cut


def _envelope_db(angle_deg: Floats, loss_db: Floats) -> Floats:
    """A cut's losses with its nulls filled: none is more than any that lies farther out on the same side."""
    to_left = np.minimum.accumulate(loss_db)
    to_right = np.minimum.accumulate(loss_db[::-1])[::-1]
    return np.where(angle_deg < 0, to_left, to_right)


@dataclass(frozen=True)
class Datasheet:
    """A dish, which is turned to face its link, or a beam that a panel steers."""

    gain_dbi: float
    is_dish: bool
    horizontal: Cut
    vertical: Cut

    @functools.cached_property
    def _cuts(self) -> list[Floats]:
        """For each cut, rows of its angles, its losses and their envelope."""
        cuts = (np.array(cut).T for cut in (self.horizontal, self.vertical))
        return [np.array([angle_deg, loss_db, _envelope_db(angle_deg, loss_db)]) for angle_deg, loss_db in cuts]

    def gain(self, right_deg: Floats, down_deg: Floats, as_envelope: bool) -> Floats:
        """The gain, as a ratio, at some angles off the beam. The two cuts' losses add, up to the deepest in either."""
        horizontal, vertical = self._cuts
        row = 2 if as_envelope else 1
        loss_db = np.interp(right_deg, horizontal[0], horizontal[row]) + np.interp(down_deg, vertical[0], vertical[row])
        deepest_db = max(horizontal[row].max(), vertical[row].max())
        return np.asarray(10 ** (0.1 * (self.gain_dbi - np.minimum(loss_db, deepest_db))))
