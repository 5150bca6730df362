"""Equipment profiles: those that ship, and what one makes of a site. docs/streets.md gives their sources."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any

from dtdd.core._errors import InputError, check_choice, check_number, check_whole, quote, warn
from dtdd.core._limits import MAX_PANELS
from dtdd.core._spelling import spelt
from dtdd.model.network._checks import array_shape
from dtdd.model.network._node import Node
from dtdd.model.options._radio import RadioSettings, RateTable, node_values
from dtdd.radio.antennas._datasheet import Cut, Datasheet, beamwidth_deg, cut_of_beam, gain_of_beam_dbi
from dtdd.radio.antennas._panels import PEAK_DBI
from dtdd.radio.capacity._rates import nr_table

NR_TABLES = {"nr-16qam": 4, "nr-64qam": 6, "nr-256qam": 8}  # Bits per symbol.
_MAX_EXCESS_GAIN_DB = 4.0
NODE_FIELDS = ("power_dbm", "noise_figure_db", "array", "panels")


@dataclass(frozen=True, kw_only=True)
class EquipmentProfile:
    """The figures of one make of radio. What is None is left to the site or to the radio settings."""

    name: str
    is_for_ues: bool = False
    power_dbm: float | None = None
    noise_figure_db: float | None = None
    eirp_limit_dbm: float | None = None
    array: str | None = None
    panels: int | None = None
    rate_table: RateTable | str = ()  # Or a name in NR_TABLES.
    bandwidth_mhz: float | None = None  # For which the table's rates are given.
    gain_dbi: float | None = None  # From here on, an antenna as on a datasheet, in place of an array.
    azimuth_beamwidth_deg: float | None = None
    elevation_beamwidth_deg: float | None = None
    pattern: tuple[Cut, Cut] | None = None  # Horizontal and vertical.
    antenna: str | None = None  # "dish" or "steerable". By default it is steerable only with panels or an array.

    def __post_init__(self) -> None:
        ranges = {
            "power_dbm": (-50, 100),
            "noise_figure_db": (0, 50),
            "eirp_limit_dbm": (0, 120),
            "bandwidth_mhz": (0.1, 20_000),
            "gain_dbi": (0, 80),
            "azimuth_beamwidth_deg": (0.05, 360),
            "elevation_beamwidth_deg": (0.05, 360),
        }
        for name, (low, high) in ranges.items():
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), low, high)
        if self.array is not None:
            array_shape(self.array)
        if self.panels is not None:
            check_whole("panels", self.panels, 1, MAX_PANELS)
        self._check_antenna()

    def _check_antenna(self) -> None:
        widths_deg = (self.azimuth_beamwidth_deg, self.elevation_beamwidth_deg)
        if self.antenna is not None:
            check_choice("antenna", self.antenna, ("dish", "steerable"))
        is_begun = self.pattern or any(widths_deg) or self.antenna == "dish"
        if is_begun and self.gain_dbi is None and (self.pattern or not all(widths_deg)):
            raise InputError(f"the antenna of {quote(self.name)} has no peak gain; give gain_dbi.")
        if self.gain_dbi is not None and widths_deg[0] and widths_deg[1]:
            usual_dbi = gain_of_beam_dbi(widths_deg[0], widths_deg[1])
            if self.gain_dbi > usual_dbi + _MAX_EXCESS_GAIN_DB:
                warn(
                    f"the antenna of {quote(self.name)} has more gain than a beam of its widths can, which is about "
                    f"{usual_dbi:.0f} dBi; give the beam's own widths, and not the range over which it is steered."
                )

    @functools.cached_property
    def datasheet(self) -> Datasheet | None:
        """The antenna that a gain, beamwidths or a pattern give; None if the profile has none of them."""
        azimuth_deg = self.azimuth_beamwidth_deg
        elevation_deg = self.elevation_beamwidth_deg
        gain_dbi = self.gain_dbi
        if gain_dbi is None:
            if azimuth_deg is None or elevation_deg is None:
                return None
            gain_dbi = gain_of_beam_dbi(azimuth_deg, elevation_deg)
        cuts = self.pattern or (
            cut_of_beam(gain_dbi, azimuth_deg or beamwidth_deg(gain_dbi, elevation_deg)),
            cut_of_beam(gain_dbi, elevation_deg or beamwidth_deg(gain_dbi, azimuth_deg)),
        )
        is_dish = self.antenna == "dish" if self.antenna else self.panels is None and self.array is None
        return Datasheet(gain_dbi, is_dish, *cuts)

    def table_for(self, radio: RadioSettings) -> RateTable:
        """This equipment's rate table at the radio's bandwidth; empty if it has none."""
        if isinstance(self.rate_table, str):
            return nr_table(radio, NR_TABLES[self.rate_table])
        scale = radio.bandwidth_mhz / (self.bandwidth_mhz or radio.bandwidth_mhz)
        if self.rate_table and scale != 1:
            warn(
                f"the rates of {quote(self.name)} are for {self.bandwidth_mhz:g} MHz, and are scaled to the plan's "
                f"{radio.bandwidth_mhz:g}; {spelt('bandwidth_mhz')} sets that."
            )
        return tuple((sinr_db, rate_mbps * scale) for sinr_db, rate_mbps in self.rate_table)

    def fitted_to(self, node: Node, radio: RadioSettings) -> Node:
        """A node with this equipment.

        Its own figures stand, but its power is turned down until its peak EIRP is within the limit.
        """
        given = {name: getattr(self, name) for name in NODE_FIELDS if getattr(node, name) is None}
        datasheet = None if node.array else self.datasheet
        if datasheet:
            del given["array"]
        node = dataclasses.replace(node, equipment=self.name, **given)
        if self.eirp_limit_dbm is None:
            return node
        (array,) = node_values([node], radio, "array")
        (power_dbm,) = node_values([node], radio, "power_dbm")
        element = radio.ue_element if node.role == "ue" else radio.station_element
        is_sectored = element != "isotropic" or (node.panels, node.azimuth_deg, node.tilt_deg) != (None, None, None)
        gain_db = 10 * math.log10(math.prod(array_shape(array))) + (PEAK_DBI if is_sectored else 0.0)
        gain_db = datasheet.gain_dbi if datasheet else gain_db
        max_power_dbm = math.floor(1e4 * (self.eirp_limit_dbm - gain_db)) / 1e4
        return dataclasses.replace(node, power_dbm=min(power_dbm, max_power_dbm))


_STATION: dict[str, Any] = {"noise_figure_db": 5.0, "panels": 3, "rate_table": "nr-256qam"}
_UE: dict[str, Any] = {"is_for_ues": True, "noise_figure_db": 7.0}
SHIPPED = (
    EquipmentProfile(name="small-cell", power_dbm=30.0, eirp_limit_dbm=55.0, array="8x8", **_STATION),
    EquipmentProfile(name="rooftop", power_dbm=35.0, eirp_limit_dbm=75.0, array="16x16", **_STATION),
    EquipmentProfile(name="handheld", power_dbm=23.0, eirp_limit_dbm=22.4, array="2x2", rate_table="nr-64qam", **_UE),
    EquipmentProfile(
        name="fixed-access", power_dbm=35.0, eirp_limit_dbm=40.0, array="8x8", rate_table="nr-256qam", **_UE
    ),
)
