"""Every field that is read from a table: its name, its unit, and what people call it.

The readers, their messages and the tables in docs/reading.md all follow from this.
"""

import dataclasses
from dataclasses import dataclass
from enum import Enum, auto

from dtdd.core._units import Unit, unit_of
from dtdd.model._names import DIRECTIONS
from dtdd.model.network._node import LinkBudget


class CellKind(Enum):
    TEXT = auto()
    WORD = auto()  # Text in which case does not count.
    FLAG = auto()
    NUMBER = auto()
    SMALL = auto()  # A number that never reaches a thousand in the field's own unit, so 1,500 is one and a half.
    ANGLE = auto()  # A latitude or a longitude.
    NESTED = auto()


class Topic(Enum):
    """What a column may look like, by the words in its header. Ignoring such a column is worth a warning."""

    HEIGHT = "height heights hgt ht agl altitude alt elevation elev ele z hoehe höhe hauteur altura altezza"
    LOSS = "loss pathloss gain attenuation rsrp rssi rsl snr sinr cinr signal"
    RATE = "capacity throughput rate bitrate datarate speed demand"
    POWER = "power eirp txpower"
    FREQUENCY = "frequency freq"


@dataclass(frozen=True)
class Field:
    """A header is the field's name or one of its spellings, with any unit, and with any of the words `beside`.

    The name without its unit, and the spellings `with_unit`, count only where the header or the cells give a unit.
    """

    name: str
    cells: CellKind = CellKind.NUMBER
    spellings: str = ""
    with_unit: str = ""
    beside: str = ""
    topic: Topic | None = None

    @property
    def unit(self) -> Unit | None:
        return unit_of(self.name)

    @property
    def stem(self) -> str:
        return self.name.rpartition("_")[0] if self.unit else self.name

    def own_name_only(self) -> "Field":
        return dataclasses.replace(self, spellings="", with_unit="", beside="")


def _both_ways(name: str, topic: Topic | None = None) -> tuple[Field, ...]:
    return tuple(Field(f"{way}_{name}", topic=topic) for way in DIRECTIONS)


_IN_DEGREES = "site gps wgs84 decimal degrees deg dd dms"
_ON_A_MAP = "coordinate coord pos"

POSITION = (
    Field("latitude", CellKind.ANGLE, "lat", beside=f"{_IN_DEGREES} north south n s"),
    Field("longitude", CellKind.ANGLE, "lon lng long", beside=f"{_IN_DEGREES} east west e w"),
    Field("x_m", spellings="easting_m east_m easting east x x_coord coord_x point_x pos_x utm_x", beside=_ON_A_MAP),
    Field("y_m", spellings="northing_m north_m northing north y y_coord coord_y point_y pos_y utm_y", beside=_ON_A_MAP),
    Field("wkt", CellKind.NESTED, "geometry geom the_geom"),
    Field("lat_lon", CellKind.NESTED, "lat_lng lat_long latitude_longitude", beside="location coordinates gps"),
    Field("lon_lat", CellKind.NESTED, "lng_lat long_lat longitude_latitude", beside="location coordinates gps"),
    Field("position", CellKind.NESTED, "coordinates coords location geolocation geo_point_2d gps point", beside="gps"),
)
HEIGHT = Field(
    "height_m", CellKind.SMALL, "antenna_height_m height antenna_height height_agl agl pole_height hgt ht",
    beside="antenna pole mast tower structure mounting mount site maximum max agl above_ground_level above_ground",
    topic=Topic.HEIGHT,
)  # fmt: skip
RADIO = (
    HEIGHT,
    Field("power_dbm", CellKind.SMALL, "tx_power_dbm tx_power transmit_power", topic=Topic.POWER),
    Field("noise_figure_db", CellKind.SMALL, "noise_figure nf_db"),
    Field("azimuth_deg", CellKind.SMALL, "azimuth antenna_azimuth"),
    Field("tilt_deg", CellKind.SMALL, "downtilt_deg tilt downtilt"),
    Field("panels", CellKind.SMALL, "sectors"),
    Field("array", CellKind.WORD, "array_size antenna_array antennas"),
)
BAND = (
    Field(
        "frequency_ghz",
        CellKind.SMALL,
        with_unit="freq band carrier",
        beside="carrier centre center",
        topic=Topic.FREQUENCY,
    ),
    Field("bandwidth_mhz", with_unit="channel_width", beside="channel"),
)
CAPACITIES = _both_ways("capacity_mbps")
TRAFFIC = (*_both_ways("weight"), *_both_ways("demand_mbps", Topic.RATE), *_both_ways("min_mbps"))
_TREE = (
    Field("id", CellKind.TEXT, "site_id node_id site_name name site node pole_id label"),
    Field("role", CellKind.TEXT, "site_role node_role site_type node_type type kind category", beside="site node iab"),
    Field("parent", CellKind.TEXT, "parent_id parent_site"),
)
_MULTIPLEXING = Field("multiplexing", CellKind.WORD)

_EQUIPMENT = Field("equipment", CellKind.TEXT, "equipment_profile profile")
SITE_NOTES = (  # What a plan uses of a site, and a network does not keep as it was given.
    Field("above_roof_m", CellKind.SMALL, "height_above_roof_m height_above_roof above_roof"),
    _EQUIPMENT,
)
_MONEY = "site total unit install installation build in usd eur gbp chf cad aud jpy cny inr dollars euros euro pounds"
COSTS = (  # Read only when sites are to be chosen.
    Field("cost", spellings="price capex", beside=_MONEY),
    Field("relay_cost", spellings="cost_relay cost_as_relay relay_price dn_cost", beside=_MONEY),
    Field("donor_cost", spellings="cost_donor cost_as_donor donor_price pop_cost", beside=_MONEY),
    Field("status", CellKind.WORD, "site_status build_status"),
)

SITE = (
    *_TREE, *POSITION, *RADIO, *BAND, *TRAFFIC, *CAPACITIES, _MULTIPLEXING, Field("traffic_class", CellKind.TEXT),
    *SITE_NOTES, *COSTS,
)  # fmt: skip

BUILDING = (
    Field(
        "building_height_m", CellKind.SMALL,
        "height_m height building_height bldg_height measured_height height_roof top_gl render_height est_height "
        "roof_height hgt ht hoehe höhe hauteur altura altezza",
        beside="building bldg maximum max mean median agl above_ground total", topic=Topic.HEIGHT,
    ),
    Field("building_levels", CellKind.SMALL, "levels floors storeys stories", beside="building bldg num number_of"),
)  # fmt: skip
EQUIPMENT = (
    Field("name", CellKind.TEXT, "equipment profile model id"),
    Field("role", CellKind.WORD),
    *RADIO[1:3],
    Field("eirp_limit_dbm", CellKind.SMALL, "eirp_limit eirp_dbm eirp", beside="max maximum", topic=Topic.POWER),
    *RADIO[-2:],
    Field("rate_table", CellKind.TEXT, "mcs_table"),
    BAND[1],
)

LINK = (
    Field("from", CellKind.TEXT, "from_id from_site tx_site tx_site_name tx tx_id source src sender site_a node_a"),
    Field(
        "to", CellKind.TEXT, "to_id to_site rx_site rx_site_name rx rx_id target dst destination receiver site_b node_b"
    ),
    Field(
        "capacity_mbps", spellings="rate_mbps throughput_mbps", with_unit="rate throughput speed bandwidth",
        beside="link data bit phy maximum max", topic=Topic.RATE,
    ),
    Field("sinr_db", CellKind.SMALL, "snr_db sinr snr", topic=Topic.LOSS),
    Field("path_loss_db", CellKind.SMALL, "path_loss loss_db pl_db loss", beside="total", topic=Topic.LOSS),
    Field("path_gain_db", CellKind.SMALL, "path_gain channel_gain", topic=Topic.LOSS),
    Field(
        "rx_power_dbm", CellKind.SMALL, "rx_power received_power rssi rss rsl prx", with_unit="signal rx_level",
        beside="received strength level", topic=Topic.LOSS,
    ),
    Field("rsrp_dbm", CellKind.SMALL, "rsrp ss_rsrp", topic=Topic.LOSS),
    Field("distance_m", spellings="distance", with_unit="length dist", beside="link path"),
    Field("los", CellKind.FLAG, "line_of_sight is_los"),
    Field("usable", CellKind.FLAG),
    Field("fade_margin_db", CellKind.SMALL),
    *BAND,
)  # fmt: skip

BUDGET = tuple(
    Field(item.name, {"state": CellKind.WORD, "distance_m": CellKind.NUMBER}.get(item.name, CellKind.SMALL))
    for item in dataclasses.fields(LinkBudget)
)
_LATITUDE, _LONGITUDE, _X, _Y = POSITION[:4]
NETWORK = tuple(
    field.own_name_only()
    for field in (
        *_TREE, *CAPACITIES, *TRAFFIC, _X, _Y, HEIGHT, _LATITUDE, _LONGITUDE, *RADIO[1:-1],
        Field("class", CellKind.TEXT),
        _MULTIPLEXING, RADIO[-1], _EQUIPMENT,
        *(dataclasses.replace(part, name=f"{way}_{part.name}") for way in DIRECTIONS for part in BUDGET),
    )
)  # fmt: skip
TRAFFIC_CLASS = (Field("name", CellKind.TEXT), *TRAFFIC)
ALTERNATIVE = (Field("parent", CellKind.TEXT), *CAPACITIES)

COUPLING = (
    Field("from", CellKind.TEXT, "from_id victim_from sender"),
    Field("to", CellKind.TEXT, "to_id victim_to receiver"),
    Field("other_from", CellKind.TEXT, "other_from_id interferer_from aggressor_from other_sender"),
    Field("other_to", CellKind.TEXT, "other_to_id interferer_to aggressor_to other_receiver"),
    Field("inr_db", CellKind.SMALL),
)
_TIME = Field("time_s")
ARRIVALS = (
    _TIME,
    Field("size_mbit"),
    Field("ue", CellKind.TEXT),
    Field("direction", CellKind.TEXT),
    Field("class", CellKind.TEXT),
)
CAPACITY_CHANGES = (_TIME, Field("node", CellKind.TEXT, "id"), *CAPACITIES)
