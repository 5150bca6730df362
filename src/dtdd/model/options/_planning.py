"""The options of `plan` and `links`, in groups. To add one, declare it in its group and read it where it is needed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dtdd.core._errors import InputError
from dtdd.core._limits import LARGEST, MAX_COST, MAX_CURVE_POINTS, MAX_DRAWS, MAX_NODES, MAX_OVERSUBSCRIPTION, MAX_SEED
from dtdd.core._options import (
    InputFile,
    NamedValues,
    Number,
    OneOf,
    Options,
    Percentage,
    Ratio,
    Switch,
    Values,
    WholeNumber,
    option,
    options_of,
)
from dtdd.core._paths import PathLike
from dtdd.core._spelling import spelt
from dtdd.model.options._radio import RadioChanges

ROUTINGS = ("optimised", "least-loss")
POLARISATIONS = ("vertical", "horizontal", "circular")


@dataclass(frozen=True, kw_only=True)
class RoutingOptions(Options):
    """How each node's parent is chosen."""

    _heading = "Routing"

    routing: str = option(
        "optimised", "How parents are chosen: for the best rates, or by the paper's least loss.", OneOf(*ROUTINGS)
    )
    max_hops: int | None = option(None, "The most links from a donor to a UE.", WholeNumber(1, MAX_NODES), common=True)
    max_children: int | None = option(None, "The most relays and UEs under one station.", WholeNumber(1, MAX_NODES))
    effort: float = option(1.0, "Search for trees and sites this many times as long as by default.", Number(0, 1000))


@dataclass(frozen=True, kw_only=True)
class ChannelOptions(Options):
    """The radio model, and the seed of what it draws."""

    _heading = "The radio"

    radio: RadioChanges = option(
        None,
        "RadioSettings, or a dictionary of changes to the default ones: a network's own, or else those of umi.",
        Values(),
    )
    seed: int | None = option(
        None, "The seed of all that is drawn at random.", WholeNumber(0, MAX_SEED, "S"), default_note="1"
    )


@dataclass(frozen=True, kw_only=True)
class DemandOptions(Options):
    """The donors and UEs to add to a site list."""

    _heading = "Donors and UEs"

    donors: int | Sequence[str] | None = option(
        None, "Make this many well-spread sites donors, beside those that the file marks.", WholeNumber(), common=True
    )
    ues: int = option(0, "Scatter this many UEs around the stations.", WholeNumber(0, MAX_NODES), common=True)
    ue_radius_m: float = option(
        50.0, "How far from a station scattered UEs and points of a demand grid may lie.", Number(1, 1e5, "M")
    )


@dataclass(frozen=True, kw_only=True)
class SubscriberOptions(Options):
    """The subscribers and roofs that have files of their own, and the area to serve."""

    _heading = "Donors and UEs"

    subscribers: PathLike | Any = option(
        None, "UEs in a file of their own: points, or footprints with one each.", InputFile(), common=True
    )
    mount: str | None = option(
        None,
        "Put each subscriber on a mast on its building, at the spot that sees best, or keep it on the ground.",
        OneOf("roof", "ground"),
        default_note="roof for footprints, ground for points",
    )
    mast_m: float | None = option(None, "The height of a mast above its roof.", Number(0.1, 100, "M"), fallback=2.0)
    roofs: PathLike | Any = option(None, "Roofs that may take a station, as points or footprints.", InputFile())
    boundary: PathLike | Any = option(
        None, "Polygons that demand is kept inside, and any grid is laid over. Sites may lie outside.", InputFile()
    )


@dataclass(frozen=True, kw_only=True)
class TableOptions(Options):
    """How to read the columns and rows of the user's files."""

    _heading = "Reading the files"

    columns: Mapping[str, str] | None = option(
        None,
        "Say which column holds a field, and in what unit, as in height_ft=Height.",
        NamedValues("FIELD=COLUMN"),
        flag="--column",
    )
    where: Sequence[str] = option(
        (),
        "Keep only the sites with one of these values in a column. != drops them.",
        Values("COLUMN=A|B"),
        repeats=True,
    )
    roles: Mapping[str, str] | None = option(
        None, "Say whether a word in the role column means donor, relay or ue.", NamedValues("WORD=ROLE"), flag="--role"
    )
    crs: str | None = option(None, "The coordinate system of the sites.", Values("EPSG:N"))
    ignore: Sequence[str] = option((), "Leave this column of the files unread.", Values("COLUMN"), repeats=True)


@dataclass(frozen=True, kw_only=True)
class LinkTableOptions(Options):
    """How to read the user's table of links."""

    _heading = "Reading the files"

    negate_loss: bool = option(False, "Reverse the sign of the link table's path losses.", Switch(is_strict=False))
    loss_offset_db: float = option(0.0, "Add this to every path loss in the link table.", Number(-300, 300, "DB"))
    link_where: Sequence[str] = option(
        (),
        "Keep only the links with one of these values in a column. != drops them.",
        Values("COLUMN=A|B"),
        repeats=True,
    )
    skip_unknown: bool = option(False, "Skip the links whose ends are not among the sites.", Switch(is_strict=False))
    best_of_repeats: bool = option(
        False, "Take the best row of a link that is listed more than once.", Switch(is_strict=False)
    )


@dataclass(frozen=True, kw_only=True)
class SceneOptions(Options):
    """What can block a link."""

    _heading = "Buildings and terrain"

    buildings: PathLike | Sequence[PathLike] | Any = option(
        None,
        "Footprints with heights, a raster of heights, or a folder. Without any, line of sight is a random draw.",
        InputFile(),
        repeats=True,
        common=True,
    )
    terrain: PathLike | Sequence[PathLike] | None = option(
        None, "A raster of the ground's level, or a folder of tiles.", InputFile(), repeats=True
    )
    surface: PathLike | Sequence[PathLike] | None = option(
        None, "A raster of roofs or trees, or a folder of tiles.", InputFile(), repeats=True
    )
    # The fallback is above any street pole, so that a building of unknown height blocks.
    missing_height_m: float | None = option(
        None, "The height of a building whose file gives it none.", Number(0, 1000, "M"), fallback=15.0
    )
    scene_crs: str | None = option(None, "The coordinate system of the buildings and rasters.", Values("EPSG:N"))
    raster_unit: str | None = option(
        None, "The unit of the values in the rasters, or in one layer's, as in surface=ft.", Values("m|ft")
    )
    raster_values: str | None = option(
        None,
        "What the rasters of roofs and trees hold: levels above the sea, or heights above the ground.",
        OneOf("levels", "heights"),
        default_note="judged for each",
    )
    raster_voids: str | None = option(
        None,
        "What a cell without data means in a raster of roofs or trees: that nobody knows, or that nothing stands.",
        OneOf("unknown", "empty"),
        default_note="judged for each",
    )
    unknown_links: str | None = option(
        None,
        "Whether a link that crosses a gap in the data may be used, as if it were clear.",
        OneOf("avoid", "use"),
        fallback="avoid",
    )
    refraction: float | None = option(
        None,
        "The earth's effective radius over its true one. inf makes it flat.",
        Ratio(0.1, 1000, "K", or_inf=True),
        default_note="4/3",
    )

    @property
    def has_scene(self) -> bool:
        """Whether any buildings or raster is given."""
        return any(layer is not None for layer in (self.buildings, self.terrain, self.surface))


@dataclass(frozen=True, kw_only=True)
class PathOptions(Options):
    """The paths that signals and interference take among buildings. None keeps what a saved plan was made with."""

    _heading = "Buildings and terrain"

    reflections: int | None = option(
        None, "The most bounces off walls and the ground in a path.", WholeNumber(0, 2, "0|1|2"), fallback=2
    )
    blocked_access: str | None = option(
        None,
        "How a UE without line of sight may be served: over a path that was found, not at all, or at the model's loss.",
        OneOf("paths", "none", "model"),
        fallback="paths",
    )
    wall_material: str | None = option(
        None, "What the walls are made of.", OneOf("concrete", "brick", "glass", "wood", "metal"), fallback="concrete"
    )
    bounce_margin_db: float | None = option(
        None, "Signal that a reflected link holds in reserve for each bounce.", Number(0, 100, "DB"), fallback=5.0
    )
    paths: PathLike | Any = option(None, "A table of another ray tracer's paths, in place of dtdd's own.", InputFile())


@dataclass(frozen=True, kw_only=True)
class EquipmentOptions(Options):
    """Which radios the sites have."""

    _heading = "The radio"

    equipment: PathLike | Sequence[PathLike] = option(
        (),
        "The radios: a profile such as small-cell, ROLE=PROFILE, or a table of your own profiles.",
        InputFile("NAME|FILE"),
        repeats=True,
        common=True,
    )


@dataclass(frozen=True, kw_only=True)
class RainOptions(Options):
    """The rain that links must survive."""

    _heading = "Rain"

    rain_mm_h: float | None = option(
        None,
        "Allow for rain, of which this many mm/h is exceeded 0.01% of the time. Chosen sites meet their targets in it.",
        Number(0, 300, "R"),
        common=True,
    )
    availability: float | None = option(
        None,
        "The percent of the year for which rates must hold in rain. ITU-R P.530 covers 99 to 99.999.",
        Percentage(99, 99.999, "PERCENT"),
        fallback=99.99,
    )
    polarisation: str | None = option(
        None,
        "The polarisation of the links, on which the loss to rain and to a bounce depends.",
        OneOf(*POLARISATIONS),
        fallback="vertical",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rain_mm_h is None and self.availability is not None:
            raise InputError(f"{spelt('availability')} is for rain; give its rate too, with {spelt('rain_mm_h')}.")


DEFAULT_RELAY_COST = 2_500.0
DEFAULT_DONOR_COST = 10_000.0
DEFAULT_DL_TARGET_MBPS = 50.0
DEFAULT_UL_TARGET_MBPS = 10.0


class Oversubscription(Number):
    """A number that a flag may give as a contention ratio, such as 20:1."""

    def parse(self, keyword: str, text: str) -> Any:
        """The number, less any :1 after it."""
        return super().parse(keyword, text.strip().removesuffix(":1"))


@dataclass(frozen=True, kw_only=True)
class SelectionOptions(Options):
    """Which sites to build: the aim, what a site costs, and each demand point's target."""

    _heading = "Choosing sites"

    cheapest: bool = option(False, "Build only the cheapest sites that meet every target.", Switch(), common=True)
    budget: float | None = option(
        None, "Build the sites that serve the most demand for this sum.", Number(0, metavar="B"), common=True
    )
    curve: int = option(
        0, "Also work out cost against coverage, at this many budgets.", WholeNumber(0, MAX_CURVE_POINTS)
    )
    relay_cost: float | None = option(
        None,
        "The cost of a relay at a site for which the file gives none.",
        Number(0, MAX_COST, "C"),
        default_note=f"the file's median, or {DEFAULT_RELAY_COST:g}",
    )
    donor_cost: float | None = option(
        None,
        "The cost of a donor at a site for which the file gives none. Given this, any site can be a donor.",
        Number(0, MAX_COST, "C"),
        default_note=f"{DEFAULT_DONOR_COST / DEFAULT_RELAY_COST:g} times the file's median, or {DEFAULT_DONOR_COST:g}",
    )
    dl_target_mbps: float | None = option(
        None,
        "Downlink rate to guarantee at each demand point that has no target of its own.",
        Number(0, LARGEST, "R"),
        default_note=f"{DEFAULT_DL_TARGET_MBPS:g} if no target is given anywhere, else 0",
        common=True,
    )
    ul_target_mbps: float | None = option(
        None,
        "Uplink rate to guarantee at each demand point that has no target of its own.",
        Number(0, LARGEST, "R"),
        default_note=f"{DEFAULT_UL_TARGET_MBPS:g} if no target is given anywhere, else 0",
        common=True,
    )
    grid_m: float | None = option(
        None,
        "Add demand points outdoors, on a grid of this spacing. A file with no UEs gets such a grid anyway.",
        Number(1, 1e5, "M"),
        fallback=25.0,
    )
    second_parent: bool = option(
        False, "Give every relay a second parent, which has room for its traffic if its backhaul is lost.", Switch()
    )
    oversubscription: float | None = option(
        None,
        "Guarantee each point 1/N of its target while all are busy, and all of it while it alone is.",
        Oversubscription(1, MAX_OVERSUBSCRIPTION, "N"),
        fallback=1.0,
    )
    extend: PathLike | Any = option(
        None,
        "Keep this saved plan's build, and choose and price only what to add to it.",
        InputFile("NETWORK"),
        common=True,
    )
    why: str | None = option(
        None, "Plan again with the choice of this site reversed, and say what that changes.", Values("SITE")
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cheapest and self.budget is not None:
            raise InputError(
                f"{spelt('cheapest')} meets every target and {spelt('budget')} stops at a sum; give one of the two."
            )
        for keyword, declared in options_of(SelectionOptions).items():
            if not self.selects_sites and getattr(self, keyword) != declared.default:
                raise InputError(
                    f"{spelt(keyword)} is for choosing sites; add {spelt('cheapest', True)} or "
                    f"{spelt('budget', placeholder='B')}, or drop it."
                )

    @property
    def selects_sites(self) -> bool:
        """Whether sites are to be chosen, and not all built."""
        return self.cheapest or self.budget is not None or self.curve > 0 or self.extend is not None


@dataclass(frozen=True, kw_only=True)
class AnalysisOptions(Options):
    """What to work out about a finished plan."""

    _heading = "Analysis"

    coverage_mbps: float = option(1.0, "The rate at which a UE counts as covered.", Number(0, LARGEST, "R"))
    draws: int = option(
        1, "Plan for this many seeds, to show the spread. The plan is that of the first.", WholeNumber(1, MAX_DRAWS)
    )
    failures: bool = option(False, "Work out what the loss of each station and backhaul does.", Switch(), common=True)
    exact_failures: bool = option(
        False, "Schedule each failure under interference, however long that takes, and estimate none.", Switch()
    )


@dataclass(frozen=True)
class SiteSource(Options):
    """The user's sites: a file, a table or a graph in memory, or a network."""

    sites: PathLike | Any


@dataclass(frozen=True)
class PlanSources(SiteSource):
    """The user's sites, and any table of links among them."""

    _heading = "Reading the files"

    links: PathLike | Any = option(
        None,
        "A table of candidate links, with their capacities, SINRs or path losses.",
        InputFile(),
        default_note="from the radio model",
        common=True,
    )


@dataclass(frozen=True, kw_only=True)
class LinksRequest(SiteSource, ChannelOptions, TableOptions, SceneOptions, PathOptions, EquipmentOptions, RainOptions):
    """Every argument of `links`."""


@dataclass(frozen=True, kw_only=True)
class PlanRequest(
    PlanSources,
    RoutingOptions,
    ChannelOptions,
    DemandOptions,
    SubscriberOptions,
    TableOptions,
    LinkTableOptions,
    SceneOptions,
    PathOptions,
    EquipmentOptions,
    RainOptions,
    SelectionOptions,
    AnalysisOptions,
):
    """Every argument of `plan`, other than the schedule's settings."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.selects_sites and self.routing != "optimised":
            raise InputError(
                f"sites are chosen together with their tree, so {spelt('routing')} cannot be {self.routing}; drop it."
            )
