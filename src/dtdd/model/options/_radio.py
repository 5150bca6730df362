"""Every setting of the radio model. The defaults are the paper's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from dtdd.core._errors import InputError, check_choice, check_flag, check_names, check_number, check_whole, quote
from dtdd.core._limits import MAX_PANELS
from dtdd.core._scalars import make_fields_native
from dtdd.model.network._checks import array_shape
from dtdd.model.network._node import Node

MODELS = ("paper", "umi", "uma", "rma", "free-space")
_CHOICES = {
    "model": MODELS,
    "interference": ("omni", "beams", "none"),
    "beamforming": ("clustered", "ideal", "none"),
    "line_of_sight": ("random", "donor", "backhaul", "always", "never"),
    "rate": ("paper", "nr-mcs"),
    "station_element": ("isotropic", "tr38901"),
    "ue_element": ("isotropic", "tr38901"),
}
_RANGES = {
    "frequency_ghz": (0.5, 100),
    "bandwidth_mhz": (0.1, 20_000),
    "station_power_dbm": (-50, 100),
    "ue_power_dbm": (-50, 100),
    "station_noise_figure_db": (0, 50),
    "ue_noise_figure_db": (0, 50),
    "station_height_m": (0, 1000),
    "ue_height_m": (0, 1000),
    "los_alpha_db": (0, 200),
    "los_beta": (0.5, 8),
    "los_sigma_db": (0, 30),
    "nlos_alpha_db": (0, 200),
    "nlos_beta": (0.5, 8),
    "nlos_sigma_db": (0, 30),
    "outage_a_per_m": (0, 1),
    "outage_b": (0, 100),
    "los_a_per_m": (0, 1),
    "building_height_m": (5, 50),
    "street_width_m": (5, 50),
    "clusters_mean": (0, 10),
    "cluster_power_exponent": (1, 10),
    "cluster_shadowing_db": (0, 20),
    "station_azimuth_spread_deg": (0, 90),
    "station_elevation_spread_deg": (0, 90),
    "ue_azimuth_spread_deg": (0, 90),
    "ue_elevation_spread_deg": (0, 90),
    "efficiency": (0.01, 1),
    "shannon_loss_db": (0, 30),
    "cap_bps_per_hz": (0.01, 100),
    "range_m": (1, 100_000),
    "station_tilt_deg": (-90, 90),
    "fresnel": (0, 2),
    "fade_margin_db": (0, 100),
}
# Akdeniz et al. 2014, at 28 and 73 GHz. The figures for clusters and spreads are unconfirmed.
_BY_BAND = {
    "los_alpha_db": (61.4, 69.8),
    "los_beta": (2.0, 2.0),
    "los_sigma_db": (5.8, 5.8),
    "nlos_alpha_db": (72.0, 82.7),
    "nlos_beta": (2.92, 2.69),
    "nlos_sigma_db": (8.7, 7.7),
    "clusters_mean": (1.8, 1.9),
    "cluster_power_exponent": (2.8, 3.0),
    "station_azimuth_spread_deg": (10.2, 10.5),
    "ue_azimuth_spread_deg": (15.5, 15.4),
    "ue_elevation_spread_deg": (6.0, 3.5),
}
_BY_MODEL = {
    "station_height_m": (1.5, 10.0, 25.0, 35.0, 10.0),  # The paper's world is flat.
    "range_m": (400.0, 1000.0, 2000.0, 5000.0, 2000.0),
    "interference": ("omni", "none", "none", "none", "none"),
    "beamforming": ("clustered", "ideal", "ideal", "ideal", "ideal"),
    "line_of_sight": ("donor", "random", "random", "random", "always"),
}


class _Unnamed(str):
    """The default model. It reads as the paper's, but yields to the usual one of whatever uses the settings."""


@dataclass(frozen=True, kw_only=True)
class RadioSettings:
    """How positions become capacities. None stands for the value that suits the model and the band.

    Unless `model` is given, `plan` and `audit` keep their usual one. docs/radio.md explains each field.
    """

    model: str = _Unnamed("paper")
    frequency_ghz: float = 28.0
    bandwidth_mhz: float = 1000.0
    station_power_dbm: float = 30.0
    ue_power_dbm: float = 20.0
    station_noise_figure_db: float = 5.0
    ue_noise_figure_db: float = 7.0
    station_array: str = "8x8"
    ue_array: str = "4x4"
    station_height_m: float | None = None
    ue_height_m: float = 1.5
    interference: str | None = None
    beamforming: str | None = None
    line_of_sight: str | None = None
    shadowing: bool = True
    range_m: float | None = None
    los_alpha_db: float | None = None
    los_beta: float | None = None
    los_sigma_db: float | None = None
    nlos_alpha_db: float | None = None
    nlos_beta: float | None = None
    nlos_sigma_db: float | None = None
    outage_a_per_m: float = 0.0334
    outage_b: float = 5.2
    los_a_per_m: float = 0.0149
    building_height_m: float = 5.0
    street_width_m: float = 20.0
    clusters_mean: float | None = None
    cluster_power_exponent: float | None = None
    cluster_shadowing_db: float = 4.0
    station_azimuth_spread_deg: float | None = None
    station_elevation_spread_deg: float = 0.0
    ue_azimuth_spread_deg: float | None = None
    ue_elevation_spread_deg: float | None = None
    rate: str = "paper"
    efficiency: float = 0.8
    shannon_loss_db: float = 3.0
    cap_bps_per_hz: float | None = None
    rate_table: tuple[tuple[float, float], ...] = ()
    station_element: str = "isotropic"
    ue_element: str = "isotropic"
    station_panels: int = 3
    ue_panels: int = 2
    station_tilt_deg: float = 0.0
    fresnel: float = 0.6
    fade_margin_db: float | None = None

    def __post_init__(self) -> None:
        make_fields_native(self)
        for item in fields(self):
            value = getattr(self, item.name)
            if value is None and item.default is None:
                continue
            if item.name in _CHOICES:
                check_choice(item.name, value, _CHOICES[item.name])
            elif item.name in _RANGES:
                check_number(item.name, value, *_RANGES[item.name])
        check_flag("shadowing", self.shadowing)
        check_whole("station_panels", self.station_panels, 1, MAX_PANELS)
        check_whole("ue_panels", self.ue_panels, 1, MAX_PANELS)
        array_shape(self.station_array, "station_array")
        array_shape(self.ue_array, "ue_array")
        object.__setattr__(self, "rate_table", checked_table(self.rate_table))
        if not isinstance(self.model, _Unnamed):
            self._check_band()

    def _check_band(self) -> None:
        own_fit = None not in (self.los_alpha_db, self.nlos_alpha_db)
        if self.model == "paper" and not own_fit and min(abs(self.frequency_ghz - f) for f in (28, 73)) > 2:
            raise InputError(
                f"frequency_ghz is {self.frequency_ghz:g}, but the paper's model is fitted at 28 and 73 GHz; "
                "use the model umi, or set los_alpha_db and nlos_alpha_db."
            )
        if self.model == "rma" and self.frequency_ghz > 30:
            raise InputError(f"frequency_ghz is {self.frequency_ghz:g}, but rma holds only to 30 GHz; use uma.")


def checked_table(rows: Any) -> tuple[tuple[float, float], ...]:
    try:
        pairs = [(sinr_db, rate_mbps) for sinr_db, rate_mbps in rows]
    except (TypeError, ValueError):
        raise InputError(f"rate_table is {quote(rows)}; give pairs of SINR in dB and rate in Mb/s.") from None
    for sinr_db, rate_mbps in pairs:
        check_number("a SINR in rate_table", sinr_db, -100, 200)
        check_number("a rate in rate_table", rate_mbps, 0, 1e9)
    return tuple(sorted((float(sinr_db), float(rate_mbps)) for sinr_db, rate_mbps in pairs))


def setting(radio: RadioSettings, name: str) -> Any:
    """A field's value, with None replaced by what suits the model and the band."""
    if (value := getattr(radio, name)) is not None:
        return value
    return _BY_BAND[name][radio.frequency_ghz > 50] if name in _BY_BAND else _BY_MODEL[name][MODELS.index(radio.model)]


def radio_with(usual: RadioSettings, radio: RadioSettings | Mapping[str, Any] | None) -> RadioSettings:
    """A caller's settings, or changes to the usual ones, with the model settled."""
    if isinstance(radio, RadioSettings):
        return replace(radio, model=str(usual.model if isinstance(radio.model, _Unnamed) else radio.model))
    if not isinstance(radio, Mapping | None):
        raise InputError(f"radio is {quote(radio)}; give RadioSettings, or a dictionary of some of its fields.")
    check_names("radio setting", radio or {}, [item.name for item in fields(RadioSettings)])
    return replace(usual, **{"model": str(usual.model), **(radio or {})})


def recorded_radio(record: Mapping[str, Any] | None) -> RadioSettings:
    """The settings in a network's `channel`."""
    values = (record or {}).get("radio", {})
    if not isinstance(values, Mapping):
        raise InputError("the network's channel.radio is not an object of radio settings; correct or remove it.")
    return radio_with(RadioSettings(), values)


def node_values(nodes: Sequence[Node], radio: RadioSettings, name: str) -> list[Any]:
    """A field that each node may have for itself, with the setting for its kind where it has none."""
    usual = (setting(radio, f"station_{name}"), setting(radio, f"ue_{name}"))
    return [usual[node.role == "ue"] if (own := getattr(node, name)) is None else own for node in nodes]
