"""Loss in rain: ITU-R P.838-3 for each kilometre, and P.530 for a whole level hop and a share of the year."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._options import setting
from dtdd.model.options._planning import RainOptions

_HORIZONTAL_PART = {"vertical": 0.0, "horizontal": 1.0, "circular": 0.5}
_MAX_PATH_FACTOR = 2.5


class _Fit(NamedTuple):
    """A curve of P.838-3: a sum of Gaussians in the logarithm of the frequency, and a line."""

    heights: tuple[float, ...]
    centres: tuple[float, ...]
    widths: tuple[float, ...]
    slope: float
    offset: float

    def at(self, frequency_ghz: float) -> float:
        lg_f = math.log10(frequency_ghz)
        bells = zip(self.heights, self.centres, self.widths, strict=True)
        return sum(a * math.exp(-(((lg_f - b) / c) ** 2)) for a, b, c in bells) + self.slope * lg_f + self.offset


# fmt: off
_LG_K_H = _Fit((-5.33980, -0.35351, -0.23789, -0.94158), (-0.10008, 1.26970, 0.86036, 0.64552),
               (1.13098, 0.45400, 0.15354, 0.16817), -0.18961, 0.71147)
_LG_K_V = _Fit((-3.80595, -3.44965, -0.39902, 0.50167), (0.56934, -0.22911, 0.73042, 1.07319),
               (0.81061, 0.51059, 0.11899, 0.27195), -0.16398, 0.63297)
_ALPHA_H = _Fit((-0.14318, 0.29591, 0.32177, -5.37610, 16.1721), (1.82442, 0.77564, 0.63773, -0.96230, -3.29980),
                (-0.55187, 0.19822, 0.13164, 1.47828, 3.43990), 0.67849, -1.95537)
_ALPHA_V = _Fit((-0.07771, 0.56727, -0.20238, -48.2991, 48.5833), (2.33840, 0.95545, 1.14520, 0.791669, 0.791459),
                (-0.76284, 0.54039, 0.26809, 0.116226, 0.116479), -0.053739, 0.83433)
# fmt: on


@dataclass(frozen=True)
class Rain:
    """The rain to plan for.

    mm_per_h: the rate that is exceeded 0.01% of the time. availability: in percent of the year.
    """

    mm_per_h: float
    availability: float
    polarisation: str

    @staticmethod
    def of(options: RainOptions) -> "Rain | None":
        """The rain that the options ask for, if any."""
        if options.rain_mm_h is None:
            return None
        return Rain(options.rain_mm_h, setting(options, "availability"), setting(options, "polarisation"))

    def power_law(self, frequency_ghz: float) -> tuple[float, float]:
        """The k and alpha with which a kilometre loses k * rate ** alpha dB."""
        horizontal = _HORIZONTAL_PART[self.polarisation]
        k_h = horizontal * 10 ** _LG_K_H.at(frequency_ghz)
        k_v = (1 - horizontal) * 10 ** _LG_K_V.at(frequency_ghz)
        return k_h + k_v, (k_h * _ALPHA_H.at(frequency_ghz) + k_v * _ALPHA_V.at(frequency_ghz)) / (k_h + k_v)

    def loss_db(self, distance_m: Floats, frequency_ghz: float) -> Floats:
        """The rain loss over a hop that is exceeded only for the part of the year outside the availability."""
        k, alpha = self.power_law(frequency_ghz)
        km = distance_m / 1000
        rate = self.mm_per_h
        spread = 0.477 * km**0.633 * rate ** (0.073 * alpha) * frequency_ghz**0.123 + 10.579 * np.expm1(-0.024 * km)
        path_km = km / np.maximum(spread, 1 / _MAX_PATH_FACTOR)
        c0 = 0.12 + 0.4 * max(math.log10(frequency_ghz / 10), 0) ** 0.8
        percent = 100 - self.availability
        c1 = 0.07**c0 * 0.12 ** (1 - c0)
        c2 = 0.855 * c0 + 0.546 * (1 - c0)
        c3 = 0.139 * c0 + 0.043 * (1 - c0)
        return np.asarray(k * rate**alpha * path_km * c1 * percent ** -(c2 + c3 * math.log10(percent)))
