"""The files that `plan` can write."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Option

import dtdd
from dtdd.cli import _options as opt
from dtdd.cli._siting import with_flags_of

if TYPE_CHECKING:
    from dtdd.api._plan_result import Plan


class Outputs(NamedTuple):
    network: str | None
    schedule: str | None
    geojson: str | None
    kml: str | None
    sites_csv: str | None
    links_csv: str | None
    report: str | None

    def check(self, inputs: Iterable[Any]) -> None:
        from dtdd.io.writers import _saving as saving

        kinds = (
            saving.NETWORK_FILE, saving.SCHEDULE_FILE, saving.MAP_FILE, saving.KML_FILE, saving.SITE_CSV,
            saving.LINK_CSV, saving.REPORT_FILE,
        )  # fmt: skip
        saving.check_outputs(dict(zip(kinds, self, strict=True)), inputs)

    def write(self, plan: "Plan") -> None:
        """All of them, or none if a map cannot be made."""
        from dtdd.api._plan_rows import check_on_globe
        from dtdd.io.writers._geojson import check_mappable

        if self.geojson is not None:
            check_mappable(plan.network.nodes)
        if self.kml is not None:
            check_on_globe(plan)
        writers: tuple[Callable[[str], None], ...] = (
            lambda path: dtdd.save(plan.network, path), lambda path: dtdd.save(plan.schedule, path),
            plan.write_geojson, plan.write_kml, plan.write_sites, plan.write_links,
            lambda path: dtdd.write_report(path, plan),
        )  # fmt: skip
        for write, path in zip(writers, self, strict=True):
            if path is not None:
                write(path)


def _outputs(
    *,
    output: Annotated[str | None, Option("--output", "-o", metavar="NETWORK", help="Save the network.")] = None,
    schedule: Annotated[str | None, Option(metavar="FILE", help="Save its schedule.")] = None,
    geojson: Annotated[str | None, Option(metavar="FILE", help="Save nodes and links for a GIS.")] = None,
    kml: Annotated[str | None, Option(metavar="FILE", help="Save them, with heights, for Google Earth.")] = None,
    sites_csv: Annotated[str | None, Option(metavar="FILE", help="Save a row for each site and UE.")] = None,
    links_csv: Annotated[str | None, Option(metavar="FILE", help="Save a row for each link in use.")] = None,
    report: opt.Report = None,
) -> Outputs:
    return Outputs(output, schedule, geojson, kml, sites_csv, links_csv, report)


with_outputs = with_flags_of("outputs", _outputs)
