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
    """What a field's cells hold, which decides how they are parsed."""

    TEXT = auto()
    WORD = auto()  # Text in which case does not count.
    FLAG = auto()
    NUMBER = auto()
    SMALL = auto()  # A number that never reaches a thousand in the field's own unit, so 1,500 is one and a half.
    ANGLE = auto()  # A latitude or a longitude.
    NESTED = auto()  # A list, an object or a geometry, which the field's own reader parses.


class Topic(Enum):
    """A kind of quantity, with the words that suggest it in a header. Ignoring such a column is worth a warning."""

    HEIGHT = "height heights hgt ht agl altitude alt elevation elev ele z amsl asl hoehe höhe hauteur altura altezza"
    LOSS = "loss pathloss gain attenuation rsrp rssi rsl snr sinr cinr signal"
    RATE = "capacity throughput rate bitrate datarate speed demand download upload"
    POWER = "power eirp txpower"
    FREQUENCY = "frequency freq"


@dataclass(frozen=True)
class Field:
    """A value that a column may give, and the headers that stand for it. Spaces part the words of each list.

    A header is the field's name or one of its `spellings`, with any unit, and with any of the `extra_words`.
    The name without its unit, and the `spellings_with_unit`, count only where the header or the cells give a unit.
    """

    name: str
    kind: CellKind = CellKind.NUMBER
    spellings: str = ""
    spellings_with_unit: str = ""
    extra_words: str = ""
    topic: Topic | None = None

    @property
    def unit(self) -> Unit | None:
        """The unit that the name ends in, to which values are converted."""
        return unit_of(self.name)

    @property
    def stem(self) -> str:
        """The name without its unit."""
        return self.name.rpartition("_")[0] if self.unit else self.name

    def without_spellings(self) -> "Field":
        """The same field, known by its own name alone."""
        return dataclasses.replace(self, spellings="", spellings_with_unit="", extra_words="")


def _per_direction(name: str, topic: Topic | None = None) -> tuple[Field, ...]:
    return tuple(Field(f"{direction}_{name}", topic=topic) for direction in DIRECTIONS)


ROLE_WORDS = {
    "donor": "donor iabdonor donornode pop gnb gnodeb enb bs basestation macro wired fibre fiber gateway",
    "relay": "relay relaynode rn dn iab iabnode iabrelay distributionnode",
    "ue": "ue user userequipment cn client clientnode cpe subscriber terminal demand",
}
ROLE_BY_WORD = {word: role for role, words in ROLE_WORDS.items() for word in words.split()}

_DEGREE_WORDS = "site gps wgs84 decimal degrees deg dd dms"
_AXIS_WORDS = "coordinate coord pos"
_PAIR_WORDS = "location coordinates gps"
_COST_WORDS = (
    "site total unit install installation build in usd eur gbp chf cad aud jpy cny inr dollars euros euro pounds"
)

_LATITUDE = Field("latitude", CellKind.ANGLE, "lat", extra_words=f"{_DEGREE_WORDS} north south n s")
_LONGITUDE = Field("longitude", CellKind.ANGLE, "lon lng long", extra_words=f"{_DEGREE_WORDS} east west e w")
_X = Field(
    "x_m", spellings="easting_m east_m easting east x x_coord coord_x point_x pos_x utm_x", extra_words=_AXIS_WORDS
)
_Y = Field(
    "y_m", spellings="northing_m north_m northing north y y_coord coord_y point_y pos_y utm_y", extra_words=_AXIS_WORDS
)
POSITION_FIELDS = (
    _LATITUDE,
    _LONGITUDE,
    _X,
    _Y,
    Field("wkt", CellKind.NESTED, "geometry geom the_geom"),
    Field("lat_lon", CellKind.NESTED, "lat_lng lat_long latitude_longitude", extra_words=_PAIR_WORDS),
    Field("lon_lat", CellKind.NESTED, "lng_lat long_lat longitude_latitude", extra_words=_PAIR_WORDS),
    Field(
        "position", CellKind.NESTED, "coordinates coords location geolocation geo_point_2d gps point", extra_words="gps"
    ),
)

_HEIGHT = Field(
    "height_m",
    CellKind.SMALL,
    "antenna_height_m height antenna_height height_agl agl pole_height hgt ht",
    extra_words="antenna pole mast tower structure mounting mount site maximum max agl above_ground_level above_ground",
    topic=Topic.HEIGHT,
)
_POWER = Field("power_dbm", CellKind.SMALL, "tx_power_dbm tx_power transmit_power", topic=Topic.POWER)
_NOISE_FIGURE = Field("noise_figure_db", CellKind.SMALL, "noise_figure nf_db")
_AZIMUTH = Field("azimuth_deg", CellKind.SMALL, "azimuth antenna_azimuth")
_TILT = Field("tilt_deg", CellKind.SMALL, "downtilt_deg tilt downtilt")
_PANELS = Field("panels", CellKind.SMALL, "sectors")
_ARRAY = Field("array", CellKind.WORD, "array_size antenna_array antennas")
RADIO_FIELDS = (_HEIGHT, _POWER, _NOISE_FIGURE, _AZIMUTH, _TILT, _PANELS, _ARRAY)

_FREQUENCY = Field(
    "frequency_ghz",
    CellKind.SMALL,
    spellings_with_unit="freq band carrier",
    extra_words="carrier centre center",
    topic=Topic.FREQUENCY,
)
_BANDWIDTH = Field("bandwidth_mhz", spellings_with_unit="channel_width", extra_words="channel")
BAND_FIELDS = (_FREQUENCY, _BANDWIDTH)

CAPACITY_FIELDS = _per_direction("capacity_mbps")
TRAFFIC_FIELDS = (*_per_direction("weight"), *_per_direction("demand_mbps", Topic.RATE), *_per_direction("min_mbps"))
_TREE_FIELDS = (
    Field("id", CellKind.TEXT, "site_id node_id site_name name site node pole_id label"),
    Field(
        "role", CellKind.TEXT, "site_role node_role site_type node_type type kind category", extra_words="site node iab"
    ),
    Field("parent", CellKind.TEXT, "parent_id parent_site"),
)
_MULTIPLEXING = Field("multiplexing", CellKind.WORD)
_EQUIPMENT = Field("equipment", CellKind.TEXT, "equipment_profile profile")

SITE_NOTE_FIELDS = (  # What a plan uses of a site, and a network does not keep as it was given.
    Field(
        "altitude_m",
        spellings="altitude alt altitude_above_sea_level height_amsl height_asl height_above_sea_level amsl asl",
        extra_words="antenna site gps amsl asl msl above_sea_level above_mean_sea_level",
    ),
    Field("above_roof_m", CellKind.SMALL, "height_above_roof_m height_above_roof above_roof"),
    _EQUIPMENT,
)
_COST_FIELDS = (  # Read only when sites are to be chosen.
    Field("cost", spellings="price capex", extra_words=_COST_WORDS),
    Field("relay_cost", spellings="cost_relay cost_as_relay relay_price dn_cost", extra_words=_COST_WORDS),
    Field("donor_cost", spellings="cost_donor cost_as_donor donor_price pop_cost", extra_words=_COST_WORDS),
    Field("status", CellKind.WORD, "site_status build_status"),
    Field("built", CellKind.FLAG),
)
SITE_FIELDS = (
    *_TREE_FIELDS,
    *POSITION_FIELDS,
    *RADIO_FIELDS,
    *BAND_FIELDS,
    *TRAFFIC_FIELDS,
    *CAPACITY_FIELDS,
    _MULTIPLEXING,
    Field("traffic_class", CellKind.TEXT),
    *SITE_NOTE_FIELDS,
    *_COST_FIELDS,
)

BUILDING_FIELDS = (
    Field(
        "building_height_m",
        CellKind.SMALL,
        "height_m height building_height bldg_height measured_height height_roof top_gl render_height est_height "
        "hgt ht hoehe höhe hauteur altura altezza",
        extra_words="building bldg maximum max mean median agl above_ground total",
        topic=Topic.HEIGHT,
    ),
    Field(
        "building_levels", CellKind.SMALL, "levels floors storeys stories", extra_words="building bldg num number_of"
    ),
    Field("roof_height_m", CellKind.SMALL, "roof_height", extra_words="building bldg maximum max mean median agl"),
    Field("roof_levels", CellKind.SMALL),
    Field("building_min_height_m", CellKind.SMALL, "min_height_m min_height render_min_height", extra_words="building"),
    Field("building_min_level", CellKind.SMALL, "min_level min_floor"),
    Field("building_altitude_m"),
)

_BEAM_WORDS = "antenna half_power 3db"
EQUIPMENT_FIELDS = (
    Field("name", CellKind.TEXT, "equipment profile model id"),
    Field("role", CellKind.WORD),
    _POWER,
    _NOISE_FIGURE,
    Field("eirp_limit_dbm", CellKind.SMALL, "eirp_limit eirp_dbm eirp", extra_words="max maximum", topic=Topic.POWER),
    _PANELS,
    _ARRAY,
    Field("rate_table", CellKind.TEXT, "mcs_table"),
    _BANDWIDTH,
    Field("gain_dbi", CellKind.SMALL, "gain", extra_words="antenna peak max maximum boresight", topic=Topic.LOSS),
    Field("beamwidth_deg", CellKind.SMALL, "beamwidth hpbw", extra_words=_BEAM_WORDS),
    Field(
        "azimuth_beamwidth_deg",
        CellKind.SMALL,
        "azimuth_beamwidth horizontal_beamwidth az_beamwidth h_beamwidth beamwidth_azimuth beamwidth_horizontal "
        "beamwidth_az beamwidth_h h_width",
        extra_words=_BEAM_WORDS,
    ),
    Field(
        "elevation_beamwidth_deg",
        CellKind.SMALL,
        "elevation_beamwidth vertical_beamwidth el_beamwidth v_beamwidth beamwidth_elevation beamwidth_vertical "
        "beamwidth_el beamwidth_v v_width",
        extra_words=_BEAM_WORDS,
    ),
    Field("pattern", CellKind.TEXT, "pattern_file", extra_words="antenna radiation"),
    Field("antenna", CellKind.WORD, "antenna_type beam steering"),
)
PATTERN_FIELDS = (
    Field("angle_deg", CellKind.SMALL, "angle azimuth theta phi", extra_words="off_axis"),
    Field("gain_dbi", CellKind.SMALL, "gain", extra_words="antenna relative"),
    Field("horizontal_dbi", CellKind.SMALL, "horizontal h_plane", extra_words="gain relative"),
    Field("vertical_dbi", CellKind.SMALL, "vertical e_plane", extra_words="gain relative"),
    Field("attenuation_db", CellKind.SMALL, "attenuation loss"),
)

LINK_ENDS = (
    Field("from", CellKind.TEXT, "from_id from_site tx_site tx_site_name tx tx_id source src sender site_a node_a"),
    Field(
        "to", CellKind.TEXT, "to_id to_site rx_site rx_site_name rx rx_id target dst destination receiver site_b node_b"
    ),
)
PATH_FIELDS = (
    *LINK_ENDS,
    Field("gain_db", CellKind.SMALL, "gain path_gain_db path_gain"),
    *(
        Field(f"{end}_{angle}_deg", CellKind.SMALL, f"{end}_{angle}")
        for end in ("from", "to")
        for angle in ("azimuth", "elevation")
    ),
    Field("length_m", spellings="length path_length_m path_length"),
    Field("bounces", CellKind.SMALL, "reflections interactions"),
)

LINK_FIELDS = (
    *LINK_ENDS,
    Field(
        "capacity_mbps",
        spellings="rate_mbps throughput_mbps",
        spellings_with_unit="rate throughput speed bandwidth",
        extra_words="link data bit phy maximum max",
        topic=Topic.RATE,
    ),
    Field("sinr_db", CellKind.SMALL, "snr_db sinr snr", topic=Topic.LOSS),
    Field("path_loss_db", CellKind.SMALL, "path_loss loss_db pl_db loss", extra_words="total", topic=Topic.LOSS),
    Field("path_gain_db", CellKind.SMALL, "path_gain channel_gain", topic=Topic.LOSS),
    Field(
        "rx_power_dbm",
        CellKind.SMALL,
        "rx_power received_power rssi rss rsl prx",
        spellings_with_unit="signal rx_level",
        extra_words="received strength level",
        topic=Topic.LOSS,
    ),
    Field("rsrp_dbm", CellKind.SMALL, "rsrp ss_rsrp", topic=Topic.LOSS),
    Field("distance_m", spellings="distance", spellings_with_unit="length dist", extra_words="link path"),
    Field("los", CellKind.FLAG, "line_of_sight is_los"),
    Field("usable", CellKind.FLAG),
    Field("fade_margin_db", CellKind.SMALL),
    *BAND_FIELDS,
)

_BUDGET_KINDS = {"state": CellKind.WORD, "distance_m": CellKind.NUMBER}
BUDGET_FIELDS = tuple(
    Field(item.name, _BUDGET_KINDS.get(item.name, CellKind.SMALL)) for item in dataclasses.fields(LinkBudget)
)
FLAT_BUDGET_FIELDS = tuple(  # As a table has them: dl_sinr_db and so on.
    dataclasses.replace(field, name=f"{direction}_{field.name}") for direction in DIRECTIONS for field in BUDGET_FIELDS
)
NETWORK_FIELDS = tuple(  # In the order of a saved CSV file's columns.
    field.without_spellings()
    for field in (
        *_TREE_FIELDS, *CAPACITY_FIELDS, *TRAFFIC_FIELDS, _X, _Y, _HEIGHT, _LATITUDE, _LONGITUDE,
        _POWER, _NOISE_FIGURE, _AZIMUTH, _TILT, _PANELS, Field("class", CellKind.TEXT), _MULTIPLEXING, _ARRAY,
        _EQUIPMENT, *FLAT_BUDGET_FIELDS,
    )
)  # fmt: skip
TRAFFIC_CLASS_FIELDS = (Field("name", CellKind.TEXT), *TRAFFIC_FIELDS)
ALTERNATIVE_FIELDS = (Field("parent", CellKind.TEXT), *CAPACITY_FIELDS)

COUPLING_FIELDS = (
    Field("from", CellKind.TEXT, "from_id victim_from sender"),
    Field("to", CellKind.TEXT, "to_id victim_to receiver"),
    Field("other_from", CellKind.TEXT, "other_from_id interferer_from aggressor_from other_sender"),
    Field("other_to", CellKind.TEXT, "other_to_id interferer_to aggressor_to other_receiver"),
    Field("inr_db", CellKind.SMALL),
)

_TIME = Field("time_s")
ARRIVAL_FIELDS = (
    _TIME,
    Field("size_mbit"),
    Field("ue", CellKind.TEXT),
    Field("direction", CellKind.TEXT),
    Field("class", CellKind.TEXT),
)
CAPACITY_CHANGE_FIELDS = (_TIME, Field("node", CellKind.TEXT, "id"), *CAPACITY_FIELDS)
