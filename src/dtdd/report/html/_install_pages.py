"""The installer's pages of a plan's report: each station's panels and links, and the profile of each backhaul."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dtdd.api._plan_result import Plan, parts_of
from dtdd.core._arrays import Floats
from dtdd.core._text import Sheet, counted, in_digits, printable, shown
from dtdd.geometry._scene import Scene
from dtdd.io.writers._install_rows import channel_of_plan, install_rows, panel_azimuths_deg
from dtdd.io.writers._plan_rows import Row
from dtdd.model.network._network import forest_of
from dtdd.model.schedule._derived import depth_first
from dtdd.radio._channel import Channel
from dtdd.radio._courses import REFLECTED
from dtdd.radio.propagation._profile import PathProfile, path_profile

_MAX_PAGES = 500
_MAX_LINKS_PER_PAGE = 200
_MIN_PROFILE_M = 1.0
_WIDTH = 640  # Of a profile, in the units of its SVG.
_HEIGHT = 150
_LEFT = 50
_RIGHT = _WIDTH - 10
_TOP = 20
_BOTTOM = _HEIGHT - 18
_ZONE_POINTS = 41


class ProfileDrawing(NamedTuple):
    """A path profile as the points of SVG shapes, and its labels, each with its x, y and anchor."""

    caption: str
    ground: str
    obstacles: str
    zone: str
    line: str
    masts: Sequence[str]
    tightest: str
    labels: Sequence[tuple[float, float, str, str]]
    width: int = _WIDTH
    height: int = _HEIGHT


class InstallPage(NamedTuple):
    """One station's page."""

    title: str
    facts: Sequence[str]
    links: Sheet
    profiles: Sequence[ProfileDrawing]


class InstallPages(NamedTuple):
    """The stations' pages, and a note on any that are left out."""

    pages: Sequence[InstallPage]
    note: str


def _points(x: Floats, y: Floats) -> str:
    """The points of a shape as SVG takes them, without those that lie within a level run."""
    y = y.round(1)
    is_kept = np.ones(len(y), bool)
    is_kept[1:-1] = (y[1:-1] != y[:-2]) | (y[1:-1] != y[2:])
    return " ".join(f"{east:.1f},{down:g}" for east, down in zip(x[is_kept].tolist(), y[is_kept].tolist(), strict=True))


def _profile_caption(names: Sequence[str], profile: PathProfile, has_map: bool) -> str:
    step = profile.tightest()
    clearance_m = profile.line_m[step] - profile.top_m[step]
    radius_m = profile.fresnel_radius_m[step]
    start = f"{printable(names[0], 40)} to {printable(names[1], 40)}, with the first Fresnel zone in blue."
    if not has_map:
        return f"{start} There was no map, so the ground is drawn level and bare: check the line of sight on site."
    where = f"{shown(profile.distance_m[step])} m along"
    if clearance_m < 0:
        return f"{start} The line is blocked {where}, by {shown(-clearance_m, 2)} m."
    return (
        f"{start} It is tightest {where}: {shown(clearance_m, 2)} m clear below, where the zone's "
        f"radius is {shown(radius_m, 2)} m."
    )


def _drawn_profile(names: Sequence[str], profile: PathProfile, has_map: bool) -> ProfileDrawing:
    low_m = float(profile.ground_m.min())
    high_m = float(max((profile.line_m + profile.fresnel_radius_m).max(), profile.top_m.max(), low_m + 1))
    x = _LEFT + (_RIGHT - _LEFT) * profile.distance_m / profile.distance_m[-1]

    def y_of(level_m: Floats) -> Floats:
        return _BOTTOM - 4 - (_BOTTOM - 4 - _TOP) * (level_m - low_m) / (high_m - low_m)

    def filled_below(level_m: Floats) -> str:
        first = np.unique(x.astype(np.int64), return_index=True)[1]  # One point, the highest, for each unit of width.
        return f"{_LEFT},{_BOTTOM} {_points(x[first], y_of(np.maximum.reduceat(level_m, first)))} {_RIGHT},{_BOTTOM}"

    def upright(step: int) -> str:
        return _points(x[[step, step]], y_of(np.array([profile.top_m[step], profile.line_m[step]])))

    steps = np.round((1 - np.cos(np.linspace(0, np.pi, _ZONE_POINTS))) / 2 * (len(x) - 1)).astype(np.int64)
    upper = _points(x[steps], y_of(profile.line_m + profile.fresnel_radius_m)[steps])
    lower = _points(x[steps[::-1]], y_of(profile.line_m - profile.fresnel_radius_m)[steps[::-1]])
    return ProfileDrawing(
        caption=_profile_caption(names, profile, has_map),
        ground=filled_below(profile.ground_m),
        obstacles=filled_below(profile.top_m),
        zone=f"{upper} {lower}",
        line=_points(x[[0, -1]], y_of(profile.line_m[[0, -1]])),
        masts=[upright(0), upright(-1)],
        tightest=upright(profile.tightest()),
        labels=[
            (_LEFT, _TOP - 8, "start", names[0]),
            (_RIGHT, _TOP - 8, "end", names[1]),
            (_LEFT - 5, _TOP + 4, "end", f"{high_m:z.1f} m"),
            (_LEFT - 5, _BOTTOM, "end", f"{low_m:z.1f} m"),
            (_LEFT, _HEIGHT - 4, "start", "0"),
            (_RIGHT, _HEIGHT - 4, "end", f"{shown(profile.distance_m[-1])} m"),
        ],
    )


def _backhaul_profiles(channel: Channel, index: dict[str, int], ends: Sequence[Row]) -> list[ProfileDrawing]:
    """The profile of a station's link to its parent, unless that is reflected or has no length on the map."""
    drawings = []
    for end in ends:
        pair = [index[end["site"]], index[end["peer"]]]
        ends_m = np.column_stack([channel.position_m[pair], channel.level_m[pair]])
        has_length = np.hypot(*(ends_m[1, :2] - ends_m[0, :2])) >= _MIN_PROFILE_M
        if end["peer_is"] == "parent" and end["path"] != REFLECTED and has_length and channel.wrap_m is None:
            profile = path_profile(channel.scene or Scene(), ends_m, channel.radio.frequency_ghz)
            drawings.append(_drawn_profile((end["site"], end["peer"]), profile, channel.scene is not None))
    return drawings


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:z,.1f}"


def _links_sheet(ends: Sequence[Row], far_ends: dict[tuple[str, str], Row], has_degrees: bool) -> Sheet:
    heads = (
        "peer", "link", "panel", "bearing", "elevation", "metres", "signal (dBm)", "margin (dB)", "peer's bearing",
        "peer's elevation", "peer's signal",
    )  # fmt: skip
    rows = []
    for end in ends[:_MAX_LINKS_PER_PAGE]:
        far_end = far_ends[end["peer"], end["site"]]
        kind = "to parent" if end["peer_is"] == "parent" else end["kind"]
        near = (end[name] for name in ("bearing_deg", "elevation_deg", "distance_m", "rx_power_dbm", "margin_db"))
        far = (far_end[name] for name in ("bearing_deg", "elevation_deg", "rx_power_dbm"))
        kind += ", reflected" if end["path"] == REFLECTED else ""
        rows.append((printable(end["peer"], 40), kind, str(end["panel"] or "-"), *map(_figure, (*near, *far))))
    note = (
        f"Bearings are in degrees from {'true north' if has_degrees else 'the y axis'}, and elevations above the level."
    )
    if any(end["path"] == REFLECTED for end in ends):
        note += " On a reflected link they point at the bounce, and not at the peer."
    if len(ends) > _MAX_LINKS_PER_PAGE:
        note += f" --install-csv has all {len(ends):,} links."
    return Sheet("", heads, rows, range(2, len(heads)), note if ends else "It has no links.")


def _facts(channel: Channel, station: int) -> list[str]:
    node = channel.nodes[station]
    where = "It has no position"
    if node.latitude is not None:
        where = f"Latitude {node.latitude:.6f}, longitude {node.longitude:.6f}"
    elif node.x_m is not None:
        where = f"x {node.x_m:,.1f} m, y {node.y_m:,.1f} m"
    panels = "Its antenna has no fixed panels to aim; point it along each link."
    if azimuths_deg := panel_azimuths_deg(channel, station):
        each = ", ".join(
            f"{number} at {in_digits(azimuth_deg)}\u00b0" for number, azimuth_deg in enumerate(azimuths_deg, 1)
        )
        tilt_deg = round(float(np.degrees(channel.antennas.tilt[station])), 2)
        panels = (
            f"Azimuths of its {counted(len(azimuths_deg), 'panel')}: {each}. Downtilt: {in_digits(tilt_deg)}\u00b0."
        )
    radio = f"Its radio is {node.equipment or 'the default one'}, at {in_digits(channel.power_dbm[station], 3)} dBm"
    return [f"{where}. The antenna is {in_digits(channel.height_m[station], 4)} m above the ground. {radio}.", panels]


def install_pages(plan: Plan) -> InstallPages:
    """A page for each station that a donor reaches, from each donor outward."""
    network = plan.network
    channel = channel_of_plan(network)
    rows = install_rows(parts_of(plan), channel)
    ends_by_site = {site: list(ends) for site, ends in itertools.groupby(rows, lambda row: row["site"])}
    far_ends = {(row["site"], row["peer"]): row for row in rows}
    stations = [i for i in depth_first(network) if not channel.is_ue[i]]
    pages = []
    for station in stations[:_MAX_PAGES]:
        node = network.nodes[station]
        ends = ends_by_site.get(node.id, [])
        work = f" ({ends[0]['work']})" if ends and ends[0]["work"] else ""
        links = _links_sheet(ends, far_ends, node.latitude is not None)
        profiles = _backhaul_profiles(channel, forest_of(network).index, ends)
        pages.append(
            InstallPage(f"{printable(node.id, 100)}: {node.role}{work}", _facts(channel, station), links, profiles)
        )
    note = (
        f"{_MAX_PAGES} of {len(stations):,} are here; --install-csv has them all." if len(stations) > _MAX_PAGES else ""
    )
    return InstallPages(pages, note)
