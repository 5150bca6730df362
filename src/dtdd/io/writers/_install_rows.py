"""An installer's sheet: for each end of each link, where to point and what signal to expect."""

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core._paths import PathLike
from dtdd.core._tables import ColumnTable, table_of_rows
from dtdd.core._text import in_digits
from dtdd.geometry._scene import Scene
from dtdd.io.writers._plan_rows import PlanParts, Row, least_sinrs_db, write_rows
from dtdd.io.writers._saving import INSTALL_CSV
from dtdd.model._names import DL, UL
from dtdd.model._paths import angles_of
from dtdd.model.network._network import Network, forest_of
from dtdd.model.network._node import LinkBudget
from dtdd.model.schedule._derived import depth_first
from dtdd.radio._channel import Channel
from dtdd.radio._channel_record import ChannelRecord
from dtdd.radio._courses import REFLECTED, link_courses

_COLUMNS = (
    "site", "peer", "bearing_deg", "elevation_deg", "distance_m", "role", "peer_is", "kind", "path", "rx_power_dbm",
    "sinr_db", "margin_db", "fade_margin_db", "rain_margin_db", "panel", "panel_azimuth_deg", "panel_tilt_deg",
    "all_azimuths_deg", "equipment", "latitude", "longitude", "x_m", "y_m", "height_m", "work",
)  # fmt: skip
_TEXT_COLUMNS = ("site", "peer", "role", "peer_is", "kind", "path", "all_azimuths_deg", "equipment", "work")


def channel_of_plan(network: Network) -> Channel:
    """The channel that a plan's network was made in."""
    return Channel(network.nodes, *ChannelRecord.from_dict(network.channel or {}))


def _rounded(value: float | None, digits: int = 2) -> float | None:
    return None if value is None or np.isnan(value) else round(float(value), digits) + 0.0


def _to_true_north_deg(channel: Channel, at: Ints, toward: Ints) -> Floats:
    """What to add to a bearing on the plane so that it is from true north: 0 where an end has no degrees."""
    degrees = np.array([(node.longitude, node.latitude) for node in channel.nodes], float)
    if np.isnan(degrees).all():
        return np.zeros(len(at))
    from pyproj import Geod

    geodesic_deg = Geod(ellps="WGS84").inv(*degrees[at].T, *degrees[toward].T)[0]
    return np.asarray(np.nan_to_num(geodesic_deg - np.degrees(np.arctan2(*channel.offset_m(at, toward)))))


def _pointing_deg(channel: Channel, at: Ints, toward: Ints, is_reflected: list[bool]) -> tuple[Floats, Floats]:
    """The bearing on the plane and the elevation at which each link leaves one end. NaN without positions."""
    direction = channel.straight_directions(at, toward)
    direction[is_reflected] = channel.link_directions(at[is_reflected], toward[is_reflected])
    bearing_deg, elevation_deg = angles_of(direction)
    ground_m = np.hypot(*channel.offset_m(at, toward))  # NaN where an end has no position.
    dip_deg = np.degrees(ground_m * (channel.scene or Scene()).curvature_per_m / 2)
    return np.where(np.isnan(ground_m), np.nan, bearing_deg), elevation_deg - dip_deg


def panel_azimuths_deg(channel: Channel, node: int) -> list[float]:
    """The azimuth of each of a node's panels. There are none if it has a plain array, or a dish for each link."""
    antennas = channel.antennas
    is_free_dish = channel.steering.is_dish[node] and channel.nodes[node].azimuth_deg is None
    if not antennas.is_sectored[node] or is_free_dish:
        return []
    is_one_dish = channel.steering.is_dish[node] and channel.nodes[node].panels is None
    count = 1 if is_one_dish else int(antennas.panels[node])
    first_deg = 90 - float(np.degrees(antennas.facing[node]))
    return [round(first_deg + 360 * panel / count, 2) % 360 for panel in range(count)]


def _panel_cells(channel: Channel, node: int, bearing_deg: float) -> Row:
    """A node's panels, and which of them faces a bearing best."""
    azimuths_deg = panel_azimuths_deg(channel, node)
    if not azimuths_deg:
        return {}
    cells: Row = {
        "all_azimuths_deg": " / ".join(map(in_digits, azimuths_deg)),
        "panel_tilt_deg": _rounded(np.degrees(channel.antennas.tilt[node])),
    }
    if not np.isnan(bearing_deg):
        panel = int(np.argmax(np.cos(np.radians(np.array(azimuths_deg) - bearing_deg))))
        cells |= {"panel": panel + 1, "panel_azimuth_deg": azimuths_deg[panel]}
    return cells


def _signal_cells(budget: LinkBudget | None, power_dbm: float, least_sinr_db: float) -> Row:
    """What one end receives. The power is without fading, and the SINR and the margin are after the fade margin."""
    if budget is None:
        return {}
    cells: Row = {"distance_m": _rounded(budget.distance_m), "fade_margin_db": _rounded(budget.margin_db)}
    if budget.tx_gain_db is not None and budget.rx_gain_db is not None and budget.path_loss_db is not None:
        cells["rx_power_dbm"] = _rounded(power_dbm + budget.tx_gain_db + budget.rx_gain_db - budget.path_loss_db)
    if budget.sinr_db is not None:
        cells |= {"sinr_db": _rounded(budget.sinr_db), "margin_db": _rounded(budget.sinr_db - least_sinr_db)}
    return cells


def _work_by_site(plan: PlanParts) -> dict[str, str]:
    """In an extension, which stations are new, and which installed nodes need a visit."""
    selection = plan.selection
    if selection is None or selection.added is None:
        return {}
    work = {change.id: "change" for change in selection.changes or ()}
    work |= {change.id: "re-aim" for change in selection.changes or () if change.field in ("parent", "azimuth_deg")}
    return work | dict.fromkeys(selection.added, "new")


def _link_ends(network: Network) -> list[tuple[int, int]]:
    """Each end of each link, as its node and the other. A node's ends are together, and that to its parent is first."""
    forest = forest_of(network)
    reached = depth_first(network)
    nodes = sorted(reached, key=lambda i: network.nodes[i].role == "ue") + np.flatnonzero(forest.depth < 0).tolist()
    ends = []
    for node in nodes:
        children = sorted(forest.children[node], key=lambda child: network.nodes[child].role == "ue")
        ends += [(node, peer) for peer in (int(forest.parent[node]), *children) if peer >= 0]
    return ends


def install_rows(plan: PlanParts, channel: Channel | None = None) -> list[Row]:
    """A row for each end of each link: the stations' from each donor outward, and then the UEs'.

    The bearing and the elevation are those in which the signal leaves that end, so on a reflected link they point at
    the wall.
    """
    network = plan.network
    nodes = network.nodes
    channel = channel or channel_of_plan(network)
    ends = _link_ends(network)
    at, toward = np.array(ends, np.int64).reshape(-1, 2).T
    children = [node if nodes[node].parent == nodes[peer].id else peer for node, peer in ends]
    courses = link_courses(network)
    paths = [courses[nodes[child].id].kind for child in children]
    bearing_deg, elevation_deg = _pointing_deg(channel, at, toward, [path == REFLECTED for path in paths])
    true_bearing_deg = (bearing_deg + _to_true_north_deg(channel, at, toward)).round(2) % 360
    straight_m = channel.span(at, toward).direct_m
    least_db = least_sinrs_db(network)
    rain_loss_db = {link.child: link.rain_loss_db for link in plan.rain.links} if plan.rain else {}
    work = _work_by_site(plan)
    rows = []
    for end, ((i, peer), child) in enumerate(zip(ends, children, strict=True)):
        node = nodes[i]
        budget = node.dl_budget if i == child else nodes[child].ul_budget
        row: Row = dict.fromkeys(_COLUMNS)
        row |= {name: getattr(node, name) for name in ("role", "equipment", "latitude", "longitude", "x_m", "y_m")}
        row |= {
            "site": node.id,
            "peer": nodes[peer].id,
            "bearing_deg": _rounded(true_bearing_deg[end]),
            "elevation_deg": _rounded(elevation_deg[end]),
            "peer_is": "parent" if i == child else "child",
            "kind": "access" if nodes[child].role == "ue" else "backhaul",
            "path": paths[end],
            "height_m": float(channel.height_m[i]),
            "work": work.get(node.id),
        }
        row |= _panel_cells(channel, i, bearing_deg[end])
        row |= _signal_cells(budget, channel.power_dbm[peer], least_db[child][DL if i == child else UL])
        if row["distance_m"] is None:
            row["distance_m"] = _rounded(straight_m[end])
        if row["margin_db"] is not None and nodes[child].id in rain_loss_db:
            row["rain_margin_db"] = _rounded(row["margin_db"] - rain_loss_db[nodes[child].id])
        rows.append(row)
    return rows


def install_table(plan: PlanParts) -> ColumnTable:
    """An installer's rows, as an array for each column."""
    return table_of_rows(_COLUMNS, ([row[name] for name in _COLUMNS] for row in install_rows(plan)), _TEXT_COLUMNS)


def write_install_csv(plan: PlanParts, path: PathLike) -> None:
    """Write an installer's rows as CSV."""
    write_rows(path, INSTALL_CSV, _COLUMNS, install_rows(plan))
