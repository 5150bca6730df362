"""Equipment profiles: those that ship, and what one makes of a site. docs/streets.md gives their sources."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

from dtdd.core._errors import check_number, check_whole, quote, warn
from dtdd.core._limits import MAX_PANELS
from dtdd.core._spelling import spelt
from dtdd.model.network._checks import array_shape
from dtdd.model.network._node import Node
from dtdd.model.options._radio import RadioSettings, RateTable, node_values
from dtdd.radio.antennas._panels import PEAK_DBI
from dtdd.radio.capacity._rates import nr_table

NR_TABLES = {"nr-16qam": 4, "nr-64qam": 6, "nr-256qam": 8}  # Bits per symbol.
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

    def __post_init__(self) -> None:
        ranges = {
            "power_dbm": (-50, 100),
            "noise_figure_db": (0, 50),
            "eirp_limit_dbm": (0, 120),
            "bandwidth_mhz": (0.1, 20_000),
        }
        for name, (low, high) in ranges.items():
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), low, high)
        if self.array is not None:
            array_shape(self.array)
        if self.panels is not None:
            check_whole("panels", self.panels, 1, MAX_PANELS)

    def table_for(self, radio: RadioSettings) -> RateTable:
        """This equipment's rate table at the radio's bandwidth; empty if it has none."""
        if isinstance(self.rate_table, str):
            return nr_table(radio.bandwidth_mhz, NR_TABLES[self.rate_table])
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
        node = dataclasses.replace(node, equipment=self.name, **given)
        if self.eirp_limit_dbm is None:
            return node
        (array,) = node_values([node], radio, "array")
        (power_dbm,) = node_values([node], radio, "power_dbm")
        element = radio.ue_element if node.role == "ue" else radio.station_element
        is_sectored = element != "isotropic" or (node.panels, node.azimuth_deg, node.tilt_deg) != (None, None, None)
        gain_db = 10 * math.log10(math.prod(array_shape(array))) + (PEAK_DBI if is_sectored else 0.0)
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
