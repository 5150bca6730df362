"""The flags that `plan` and `links` share: how sites are read, what stands round them, their radios, and rain."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

from typer import Argument, Option

from dtdd.cli import _options as opt
from dtdd.core._errors import InputError

Many = list[str] | None
Sites = Annotated[
    str, Argument(metavar="SITES", help="A table, GeoJSON, KML, shapefile, GeoPackage, OpenStreetMap or GraphML.")
]


def amount(suffix: str, metavar: str, help: str) -> Any:
    return Option(metavar=metavar, parser=opt.measure(suffix), help=help)


class Siting(NamedTuple):
    keywords: dict[str, Any]
    files: list[Any]  # Which no output may overwrite.


def _siting(
    *,
    buildings: Annotated[
        str | None, Option(metavar="FILE", help="Footprints with heights, or a GeoTIFF of heights.")
    ] = None,
    terrain: Annotated[str | None, Option(metavar="FILE", help="A GeoTIFF of the ground's level.")] = None,
    surface: Annotated[str | None, Option(metavar="FILE", help="A GeoTIFF of the level of roofs and trees.")] = None,
    missing_height_m: Annotated[float | None, amount("m", "M", "For a building that has none.  [default: 15]")] = None,
    scene_crs: Annotated[
        str | None, Option(metavar="EPSG:N", help="The coordinate system of the buildings and rasters.")
    ] = None,
    raster_unit: Annotated[str | None, Option(metavar="m|ft", help="The unit of the rasters' values.")] = None,
    fresnel: Annotated[
        float | None,
        Option(
            metavar="F", parser=opt.number, help="The part of the first Fresnel zone to keep clear.  [default: 0.6]"
        ),
    ] = None,
    fade_margin_db: Annotated[
        float | None, amount("db", "DB", "Kept on every link.  [default: with buildings 5, or 10 if blocked]")
    ] = None,
    range_m: Annotated[float | None, amount("m", "M", "The longest link.  [default: 1000 under umi]")] = None,
    equipment: Annotated[
        Many, Option(metavar="NAME|FILE", help="A profile, ROLE=NAME, or a table of them. Repeatable.")
    ] = None,
    rain_mm_h: Annotated[
        float | None, Option(metavar="R", parser=opt.number, help="The rain rate exceeded 0.01% of the time.")
    ] = None,
    availability: Annotated[
        float | None,
        Option(
            metavar="PERCENT",
            parser=opt.percentage,
            help="The percent of the year that rates must hold.  [default: 99.99]",
        ),
    ] = None,
    polarisation: Annotated[
        str | None,
        Option(metavar="NAME", parser=str.lower, help="vertical, horizontal or circular.  [default: vertical]"),
    ] = None,
    seed: Annotated[
        int | None, Option(metavar="S", parser=opt.whole, help="For whatever is drawn at random.  [default: 1]")
    ] = None,
    column: Annotated[
        Many, Option(metavar="FIELD=COLUMN", help="Name a column and its unit, as in height_ft=Height. Repeatable.")
    ] = None,
    where: Annotated[Many, Option(metavar="COLUMN=A|B", help="Keep only these rows; != drops them.")] = None,
    ignore: Annotated[Many, Option(metavar="COLUMN", help="Leave this column out. Repeatable.")] = None,
    role: Annotated[Many, Option(metavar="WORD=ROLE", help="Say what a role word means. Repeatable.")] = None,
    crs: Annotated[str | None, Option(metavar="EPSG:N", help="The sites' coordinate system.")] = None,
    model: opt.Model = None,
    frequency_ghz: opt.Frequency = None,
    bandwidth_mhz: opt.Bandwidth = None,
    rate: Annotated[
        str | None, Option(metavar="paper|nr-mcs", parser=str.lower, help="How an SINR becomes a rate.")
    ] = None,
    rate_table: Annotated[str | None, Option(metavar="FILE", help="Your own table of SINR and rate.")] = None,
    others: opt.Settings = None,
) -> Siting:
    from dtdd.io.readers._rate_table import read_rate_table

    if rate and rate_table is not None:
        raise InputError("--rate and --rate-table both say how SINR becomes rate; give one of the two.")
    radio = opt.settings(
        others, model=model, frequency_ghz=frequency_ghz, bandwidth_mhz=bandwidth_mhz, rate=rate, fresnel=fresnel,
        fade_margin_db=fade_margin_db, range_m=range_m,
        rate_table=None if rate_table is None else read_rate_table(rate_table),
    )  # fmt: skip
    keywords = {
        "buildings": buildings, "terrain": terrain, "surface": surface, "missing_height_m": missing_height_m,
        "scene_crs": scene_crs, "raster_unit": raster_unit, "radio": radio, "equipment": equipment or (),
        "rain_mm_h": rain_mm_h, "availability": availability, "polarisation": polarisation, "seed": seed,
        "columns": opt.pairs("--column", column), "where": where or (), "ignore": ignore or (),
        "roles": opt.pairs("--role", role), "crs": crs,
    }  # fmt: skip
    return Siting(keywords, [buildings, terrain, surface, rate_table, *(equipment or ())])


def with_flags_of(name: str, reader: Callable[..., Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Put a function's flags in place of a command's parameter of that name, which then gets what it returns."""
    flags = inspect.signature(reader).parameters

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def call(**values: Any) -> None:
            own = reader(**{flag: values.pop(flag) for flag in flags})
            command(**{name: own}, **values)

        given = inspect.signature(command).parameters.values()
        parameters = [one for own in given for one in (flags.values() if own.name == name else [own])]
        call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        call.__annotations__ = {one.name: one.annotation for one in parameters}
        return call

    return decorate


with_siting = with_flags_of("siting", _siting)
