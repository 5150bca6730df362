"""The files that `plan` can write."""

from dataclasses import dataclass

from dtdd.core._options import Options, OutputFile, option
from dtdd.core._paths import PathLike


@dataclass(frozen=True, kw_only=True)
class PlanOutputs(Options):
    """Where to save a plan. Either all the files are written, or none."""

    _heading = "Output"

    output: PathLike | None = option(
        None, "Save the planned network as JSON or CSV.", OutputFile("NETWORK"), flag="-o --output", common=True
    )
    schedule: PathLike | None = option(None, "Save the planned network's schedule as JSON.", OutputFile(), common=True)
    geojson: PathLike | None = option(None, "Save the nodes and links for a GIS.", OutputFile())
    kml: PathLike | None = option(None, "Save the nodes and links, with their heights, for Google Earth.", OutputFile())
    sites_csv: PathLike | None = option(None, "Save a table with a row for each site and UE.", OutputFile())
    links_csv: PathLike | None = option(None, "Save a table with a row for each link in use.", OutputFile())
    install_csv: PathLike | None = option(
        None, "Save an installer's sheet: where each end of each link points, and its signal.", OutputFile()
    )
    report: PathLike | None = option(None, "Write a self-contained HTML report.", OutputFile("FILE.html"), common=True)
    save_project: PathLike | None = option(
        None,
        "Save all the other arguments as a project, which can then take the place of the sites.",
        OutputFile("FILE.toml"),
    )
