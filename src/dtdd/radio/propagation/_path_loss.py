"""Path loss and link states: the paper's model, TR 38.901 and free space."""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._options import setting
from dtdd.model.options._radio import RadioSettings

_LIGHT_M_PER_S = 3e8  # As TR 38.901 rounds it.
# TR 38.901, Table 7.6.1-1, from 52 to 68 GHz. Clause 7.6.1 interpolates it linearly.
_OXYGEN_DB_PER_KM = (0, 1, 2.2, 4, 6.6, 9.7, 12.6, 14.6, 15, 14.6, 14.3, 10.5, 6.8, 3.9, 1.9, 1, 0)
# Ground distance, then the lower end's height, over which each model of TR 38.901 was fitted.
VALID_M = {"umi": ((10, 5000), (1.5, 22.5)), "uma": ((10, 5000), (1.5, 22.5)), "rma": ((10, 10_000), (1, 10))}
# RMa's higher end, and its length without line of sight.
RMA_HIGH_M = (10, 150)
RMA_BLOCKED_M = (10, 5000)


class Span(NamedTuple):
    """The geometry of some links: their lengths on the ground and in space, and the heights of their higher and lower
    ends.
    """

    ground_m: Floats
    direct_m: Floats
    high_m: Floats
    low_m: Floats


class Loss(NamedTuple):
    """A model's mean loss and shadowing deviation for some links in each state, and each state's chance."""

    los_db: Floats
    nlos_db: Floats
    los_sigma_db: Floats | float
    nlos_sigma_db: float
    los_chance: Floats
    outage_chance: Floats | float = 0.0


def free_space_db(distance_m: Floats, frequency_ghz: float) -> Floats:
    """Friis's path loss, at 1 m or more."""
    return 20 * np.log10(4 * np.pi * np.maximum(distance_m, 1.0) * frequency_ghz * 1e9 / _LIGHT_M_PER_S)


def oxygen_db(distance_m: Floats, frequency_ghz: float) -> Floats:
    """The loss to oxygen absorption, which is nothing outside 52 to 68 GHz."""
    return float(np.interp(frequency_ghz, np.arange(52, 69), _OXYGEN_DB_PER_KM)) * distance_m / 1000


def _paper(radio: RadioSettings, span: Span) -> Loss:
    lg_d = np.log10(span.direct_m)
    link_chance = np.exp(np.minimum(radio.outage_b - radio.outage_a_per_m * span.direct_m, 0))
    return Loss(
        los_db=setting(radio, "los_alpha_db") + 10 * setting(radio, "los_beta") * lg_d,
        nlos_db=setting(radio, "nlos_alpha_db") + 10 * setting(radio, "nlos_beta") * lg_d,
        los_sigma_db=setting(radio, "los_sigma_db"),
        nlos_sigma_db=setting(radio, "nlos_sigma_db"),
        los_chance=link_chance * np.exp(-radio.los_a_per_m * span.direct_m),
        outage_chance=1 - link_chance,
    )


def _urban(radio: RadioSettings, span: Span, draw: Floats) -> Loss:
    """UMi street canyon or UMa, from TR 38.901 Tables 7.4.1-1 and 7.4.2-1."""
    ground, direct, high, low = span
    lg_d = np.log10(direct)
    lg_f = np.log10(radio.frequency_ghz)
    macro = radio.model == "uma"
    near = 18 / np.maximum(ground, 18)
    chance = near + (1 - near) * np.exp(-ground / (63 if macro else 36))
    clutter_m: Floats | float = 1.0
    if macro:
        tall = (
            (ground > 18) * 1.25 * (ground / 100) ** 3 * np.exp(-ground / 150) * (np.clip(low - 13, 0, 10) / 10) ** 1.5
        )
        chance = np.minimum(chance * (1 + tall), 1.0)
        beyond = (draw * (1 + tall) - 1) / np.maximum(tall, 1e-12)  # Uniform, given that it is positive.
        clutter_m = np.where(beyond > 0, 12 + 3 * np.floor(beyond * np.maximum((low - 10.5) // 3, 1)), 1.0)
    above = np.maximum(high - clutter_m, 0.1) * np.maximum(low - clutter_m, 0.1)
    break_m = 4 * above * radio.frequency_ghz * 1e9 / _LIGHT_M_PER_S
    base = 28.0 if macro else 32.4
    slope = 22 if macro else 21
    bend = 9.0 if macro else 9.5
    far_db = 40 * lg_d - bend * np.log10(break_m**2 + (high - low) ** 2)
    los_db = base + 20 * lg_f + np.where(ground <= break_m, slope * lg_d, far_db)
    lift = np.clip(low, 1.5, 22.5) - 1.5
    nlos_db = 13.54 + 39.08 * lg_d + 20 * lg_f - 0.6 * lift if macro else 22.4 + 35.3 * lg_d + 21.3 * lg_f - 0.3 * lift
    return Loss(los_db, np.maximum(los_db, nlos_db), 4.0, 6.0 if macro else 7.82, chance)


def _rural(radio: RadioSettings, span: Span) -> Loss:
    """RMa, from TR 38.901 Tables 7.4.1-1 and 7.4.2-1."""
    ground = span.ground_m
    direct = span.direct_m
    high = np.maximum(span.high_m, 1.0)
    low = np.clip(span.low_m, 1.0, 10.0)
    f = radio.frequency_ghz
    h = radio.building_height_m
    break_m = 2 * np.pi * high * low * f * 1e9 / _LIGHT_M_PER_S
    first_m = np.where(ground <= break_m, direct, break_m)
    los_db = 20 * np.log10(40 * np.pi * first_m * f / 3) + min(0.03 * h**1.72, 10) * np.log10(first_m)
    los_db += 0.002 * first_m * np.log10(h) - min(0.044 * h**1.72, 14.77) + 40 * np.log10(direct / first_m)
    nlos_db = 161.04 - 7.1 * np.log10(radio.street_width_m) + 7.5 * np.log10(h) + 20 * np.log10(f)
    nlos_db -= (24.37 - 3.7 * (h / high) ** 2) * np.log10(high) + 3.2 * np.log10(11.75 * low) ** 2 - 4.97
    nlos_db += (43.42 - 3.1 * np.log10(high)) * (np.log10(direct) - 3)
    chance = np.exp(-np.maximum(ground - 10, 0) / 1000)
    return Loss(los_db, np.maximum(los_db, nlos_db), np.where(ground <= break_m, 4.0, 6.0), 8.0, chance)


def model_loss(radio: RadioSettings, span: Span, draw: Floats) -> Loss:
    """The radio model's path loss, without oxygen. `draw` is uniform, and picks UMa's clutter height."""
    if radio.model == "free-space":
        loss_db = free_space_db(span.direct_m, radio.frequency_ghz)
        return Loss(loss_db, loss_db, 0.0, 0.0, np.ones_like(loss_db))
    if radio.model == "paper":
        return _paper(radio, span)
    return _rural(radio, span) if radio.model == "rma" else _urban(radio, span, draw)
