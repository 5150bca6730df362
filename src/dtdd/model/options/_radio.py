"""Every setting of the radio model. The defaults are the paper's."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from dtdd.core._errors import InputError, check_names, check_number, check_whole, quote
from dtdd.core._limits import MAX_PANELS
from dtdd.core._options import InputFile, Number, OneOf, Options, Switch, WholeNumber, Word, option, setting
from dtdd.core._spelling import naming_flags, spelt
from dtdd.model.frame._frame import MAX_LAYERS, NrFrame
from dtdd.model.network._checks import array_shape
from dtdd.model.network._node import Node

MODELS = ("paper", "umi", "uma", "rma", "free-space")
RateTable = tuple[tuple[float, float], ...]  # The least SINR in dB for each rate in Mb/s.
RateTables = Mapping[str, RateTable]  # By the name of the equipment.


def _by_band(at_28_ghz: float, at_73_ghz: float) -> Callable[["RadioSettings"], float]:
    """A fallback from Akdeniz et al. 2014. The figures for clusters and spreads are unconfirmed."""
    return lambda radio: at_73_ghz if radio.frequency_ghz > 50 else at_28_ghz


def _by_model(*values: object) -> Callable[["RadioSettings"], object]:
    """A fallback for each of MODELS."""
    return lambda radio: values[MODELS.index(radio.model)]


_POWER = Number(-50, 100)
_NOISE_FIGURE = Number(0, 50)
_ARRAY = Word("RxC", array_shape)
_SPREAD = Number(0, 90)
_ELEMENT = OneOf("isotropic", "tr38901")


class _Unnamed(str):
    """The default model. It reads as the paper's, but yields to the default of whatever uses the settings."""


@dataclass(frozen=True, kw_only=True)
class RadioSettings(Options):
    """How positions become capacities. None stands for the value that suits the model and the band.

    Unless `model` is given, `plan` and `audit` keep their default. docs/radio.md explains each field.
    """

    _heading = "The radio"

    model: str = option(_Unnamed("paper"), "The model of path loss.", OneOf(*MODELS))
    frequency_ghz: float = option(28.0, "The carrier frequency.", Number(0.5, 100, "GHZ"), common=True)
    bandwidth_mhz: float = option(1000.0, "The width of the band that all links share.", Number(0.1, 20_000, "MHZ"))
    station_power_dbm: float = option(30.0, "A station's transmit power.", _POWER)
    ue_power_dbm: float = option(20.0, "A UE's transmit power.", _POWER)
    station_noise_figure_db: float = option(5.0, "A station's noise figure.", _NOISE_FIGURE)
    ue_noise_figure_db: float = option(7.0, "A UE's noise figure.", _NOISE_FIGURE)
    station_array: str = option("8x8", "A station's antenna elements, as rows x columns.", _ARRAY)
    ue_array: str = option("4x4", "A UE's antenna elements, as rows x columns.", _ARRAY)
    station_height_m: float | None = option(
        None, "A station's height above the ground.", Number(0, 1000), fallback=_by_model(1.5, 10.0, 25.0, 35.0, 10.0)
    )
    ue_height_m: float = option(1.5, "A UE's height above the ground.", Number(0, 1000))
    interference: str | None = option(
        None,
        "The fixed allowance for interference in each link budget.",
        OneOf("omni", "beams", "none"),
        fallback=_by_model("omni", "none", "none", "none", "none"),
        default_note="omni under the model paper, else none",
    )
    beamforming: str | None = option(
        None,
        "What an array gains: its best beam on random multipath clusters, its full gain, or nothing.",
        OneOf("clustered", "ideal", "none"),
        fallback=_by_model("clustered", "ideal", "ideal", "ideal", "ideal"),
        default_note="clustered under the model paper, else ideal",
    )
    line_of_sight: str | None = option(
        None,
        "Which links have line of sight, where there are no buildings to decide.",
        OneOf("random", "donor", "backhaul", "always", "never"),
        fallback=_by_model("donor", "random", "random", "random", "always"),
        default_note="donor under the model paper, always in free space, else random",
    )
    shadowing: bool = option(True, "Add log-normal shadowing to the path loss.", Switch())
    range_m: float | None = option(
        None,
        "Nodes farther apart than this neither link nor interfere.",
        Number(1, 100_000, "M"),
        fallback=_by_model(400.0, 1000.0, 2000.0, 5000.0, 2000.0),
        default_note="1000 under umi",
    )
    los_alpha_db: float | None = option(
        None, "The paper's loss at 1 m, with line of sight.", Number(0, 200), fallback=_by_band(61.4, 69.8)
    )
    los_beta: float | None = option(
        None, "The paper's path loss exponent, with line of sight.", Number(0.5, 8), fallback=_by_band(2.0, 2.0)
    )
    los_sigma_db: float | None = option(
        None, "The deviation of the paper's shadowing, with line of sight.", Number(0, 30), fallback=_by_band(5.8, 5.8)
    )
    nlos_alpha_db: float | None = option(
        None, "The paper's loss at 1 m, without line of sight.", Number(0, 200), fallback=_by_band(72.0, 82.7)
    )
    nlos_beta: float | None = option(
        None, "The paper's path loss exponent, without line of sight.", Number(0.5, 8), fallback=_by_band(2.92, 2.69)
    )
    nlos_sigma_db: float | None = option(
        None,
        "The deviation of the paper's shadowing, if blocked.",
        Number(0, 30),
        fallback=_by_band(8.7, 7.7),
    )
    outage_a_per_m: float = option(0.0334, "The a of the paper's chance of outage, 1 - exp(b - a d).", Number(0, 1))
    outage_b: float = option(5.2, "The b of the paper's chance of outage, 1 - exp(b - a d).", Number(0, 100))
    los_a_per_m: float = option(0.0149, "The a of the paper's chance of line of sight, exp(-a d).", Number(0, 1))
    building_height_m: float = option(5.0, "The mean height of buildings in the model rma.", Number(5, 50))
    street_width_m: float = option(20.0, "The mean width of streets in the model rma.", Number(5, 50))
    clusters_mean: float | None = option(
        None, "The mean number of multipath clusters.", Number(0, 10), fallback=_by_band(1.8, 1.9)
    )
    cluster_power_exponent: float | None = option(
        None, "How unevenly multipath clusters share the power.", Number(1, 10), fallback=_by_band(2.8, 3.0)
    )
    cluster_shadowing_db: float = option(4.0, "The deviation of each multipath cluster's power.", Number(0, 20))
    station_azimuth_spread_deg: float | None = option(
        None, "A cluster's mean spread in azimuth at a station.", _SPREAD, fallback=_by_band(10.2, 10.5)
    )
    station_elevation_spread_deg: float = option(0.0, "A cluster's mean spread in elevation at a station.", _SPREAD)
    ue_azimuth_spread_deg: float | None = option(
        None, "A cluster's mean spread in azimuth at a UE.", _SPREAD, fallback=_by_band(15.5, 15.4)
    )
    ue_elevation_spread_deg: float | None = option(
        None, "A cluster's mean spread in elevation at a UE.", _SPREAD, fallback=_by_band(6.0, 3.5)
    )
    rate: str = option(
        "paper", "How an SINR becomes a rate: the paper's Shannon formula, or NR's MCS table.", OneOf("paper", "nr-mcs")
    )
    efficiency: float = option(0.8, "The part of the Shannon rate that carries data.", Number(0.01, 1))
    shannon_loss_db: float = option(3.0, "How far a radio falls short of Shannon's limit.", Number(0, 30))
    cap_bps_per_hz: float | None = option(None, "The highest spectral efficiency.", Number(0.01, 100))
    rate_table: RateTable = option((), "Your own table of least SINR and rate.", InputFile())
    station_element: str = option("isotropic", "The pattern of a station's antenna elements.", _ELEMENT)
    ue_element: str = option("isotropic", "The pattern of a UE's antenna elements.", _ELEMENT)
    station_panels: int = option(3, "The panels of a station that has directional ones.", WholeNumber(1, MAX_PANELS))
    ue_panels: int = option(2, "The panels of a UE that has directional ones.", WholeNumber(1, MAX_PANELS))
    station_tilt_deg: float = option(0.0, "The downward tilt of a station's panels.", Number(-90, 90))
    fresnel: float = option(0.6, "The part of the first Fresnel zone that must be clear.", Number(0, 2, "F"))
    fade_margin_db: float | None = option(
        None,
        "Signal that every link holds in reserve.",
        Number(0, 100, "DB"),
        default_note="with buildings 5, or 10 if blocked; else 0",
    )
    # The NR carrier that the rates are for. dtdd records these from an NrFrame, so they have no flags of their own.
    nr_carrier: str | None = None
    nr_layers: int = NrFrame.layers

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "rate_table", checked_table(self.rate_table))
        if not isinstance(self.model, _Unnamed):
            self._check_band()
        carrier = carrier_of_radio(self)
        if carrier and carrier.bandwidth_mhz != self.bandwidth_mhz:  # Another bandwidth was asked for since.
            vars(self).update(nr_carrier=None, nr_layers=NrFrame.layers)

    def _check_band(self) -> None:
        own_fit = None not in (self.los_alpha_db, self.nlos_alpha_db)
        if self.model == "paper" and not own_fit and min(abs(self.frequency_ghz - f) for f in (28, 73)) > 2:
            raise InputError(
                f"{spelt('frequency_ghz')} is {self.frequency_ghz:g}, but the paper's model is fitted at 28 "
                "and 73 GHz; "
                "use the model umi, or set los_alpha_db and nlos_alpha_db."
            )
        if self.model == "rma" and self.frequency_ghz > 30:
            raise InputError(
                f"{spelt('frequency_ghz')} is {self.frequency_ghz:g}, but rma holds only to 30 GHz; use uma."
            )


RadioChanges = RadioSettings | Mapping[str, Any] | None  # Whole settings, or changes to the default ones.


_carrier = functools.cache(NrFrame)


def carrier_of_radio(radio: RadioSettings) -> NrFrame | None:
    """The NR carrier whose PRBs and peak a radio's rates keep to, if there is one."""
    if radio.nr_carrier is None:
        return None
    check_whole("nr_layers", radio.nr_layers, 1, MAX_LAYERS)
    return _carrier(str(radio.nr_carrier), layers=radio.nr_layers)


def checked_table(rows: Any) -> RateTable:
    """A rate table from pairs of SINR in dB and rate in Mb/s, checked and sorted."""
    try:
        pairs = [(sinr_db, rate_mbps) for sinr_db, rate_mbps in rows]
    except (TypeError, ValueError):
        raise InputError(f"rate_table is {quote(rows)}; give pairs of SINR in dB and rate in Mb/s.") from None
    for sinr_db, rate_mbps in pairs:
        check_number("a SINR in rate_table", sinr_db, -100, 200)
        check_number("a rate in rate_table", rate_mbps, 0, 1e9)
    return tuple(sorted((float(sinr_db), float(rate_mbps)) for sinr_db, rate_mbps in pairs))


def radio_with(default: RadioSettings, radio: RadioChanges) -> RadioSettings:
    """A caller's settings, or changes to the defaults, with the model settled."""
    if isinstance(radio, RadioSettings):
        return replace(radio, model=str(default.model if isinstance(radio.model, _Unnamed) else radio.model))
    if not isinstance(radio, Mapping | None):
        raise InputError(f"radio is {quote(radio)}; give RadioSettings, or a dictionary of some of its fields.")
    check_names("radio setting", radio or {}, [item.name for item in fields(RadioSettings)])
    return replace(default, **{"model": str(default.model), **(radio or {})})


def recorded_radio(record: Mapping[str, Any] | None) -> RadioSettings:
    """The settings in a network's `channel`."""
    values = (record or {}).get("radio", {})
    if not isinstance(values, Mapping):
        raise InputError("the network's channel.radio is not an object of radio settings; correct or remove it.")
    with naming_flags(None):
        return radio_with(RadioSettings(), values)


def node_values(nodes: Sequence[Node], radio: RadioSettings, name: str) -> list[Any]:
    """Each node's value of a field such as power_dbm: its own, or else the setting for stations or for UEs."""
    default = (setting(radio, f"station_{name}"), setting(radio, f"ue_{name}"))
    stated = (getattr(node, name) for node in nodes)
    return [default[node.role == "ue"] if value is None else value for node, value in zip(nodes, stated, strict=True)]


def recorded_tables(record: Mapping[str, Any] | None) -> RateTables:
    """By equipment, the rate tables in a network's `channel`."""
    tables = (record or {}).get("rate_tables", {})
    if not isinstance(tables, Mapping):
        raise InputError("the network's channel.rate_tables is not an object of tables; correct or remove it.")
    return {name: checked_table(rows) for name, rows in tables.items()}
