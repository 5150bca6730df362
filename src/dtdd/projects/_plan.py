"""`plan`: merge any project with the arguments, check the outputs, plan, and save."""

import dataclasses
import functools
import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from dtdd.api._keywords import takes_options
from dtdd.api._plan import make_plan
from dtdd.api._plan_result import Plan
from dtdd.api._save import save
from dtdd.core._errors import InputError, check_names
from dtdd.core._options import InputFile, options_of
from dtdd.core._paths import PathLike
from dtdd.core._spelling import spelt
from dtdd.io._in_use import guarding_inputs, is_same_file, real_path
from dtdd.io.readers._rate_table import read_rate_table
from dtdd.io.writers import _saving
from dtdd.io.writers._staging import all_or_none, write_text
from dtdd.model.network._network import Network
from dtdd.model.options._outputs import PlanOutputs
from dtdd.model.options._planning import PlanRequest
from dtdd.model.options._scheduling import NR_OPTIONS, SETTING_NAMES, ScheduleSettings, settings_with, with_nr_options
from dtdd.planning.sites._donors import parse_donors
from dtdd.projects._keys import OPTIONS, Arguments, flattened, names_a_file, overridden
from dtdd.projects._reading import is_project, read_project
from dtdd.projects._writing import project_text
from dtdd.runtime._interrupts import interruptible

_OUTPUT_KINDS = {
    "output": _saving.NETWORK_FILE,
    "schedule": _saving.SCHEDULE_FILE,
    "geojson": _saving.MAP_FILE,
    "kml": _saving.KML_FILE,
    "sites_csv": _saving.SITE_CSV,
    "links_csv": _saving.LINK_CSV,
    "install_csv": _saving.INSTALL_CSV,
    "report": _saving.REPORT_FILE,
    "save_project": _saving.PROJECT_FILE,
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class _PlanOptions(PlanRequest, PlanOutputs):
    """The options that the signature of `plan` lists. It is never made."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class _PlanKeywords(_PlanOptions, ScheduleSettings):
    """Every keyword of `plan`, for editors and type checkers. It is never made."""

    settings: ScheduleSettings | None = None


def _among(arguments: Arguments, keywords: Any) -> Arguments:
    return {keyword: value for keyword, value in arguments.items() if keyword in keywords}


def _input_files(sites: Any, arguments: Arguments) -> Iterator[PathLike]:
    """The files that the arguments name to be read."""
    if isinstance(sites, str | os.PathLike):
        yield sites
    for keyword, value in arguments.items():
        if isinstance(OPTIONS[keyword].values, InputFile):
            items = value if isinstance(value, list | tuple) else [value]
            yield from (item for item in items if names_a_file(OPTIONS[keyword], item))


def _check_keeps_earlier_plan(arguments: Arguments) -> None:
    """Refuse to save an extension over the plan that it extends, as a project's own `output` would."""
    earlier = arguments.get("extend")
    output = arguments.get("output")
    if isinstance(earlier, str | os.PathLike) and output and is_same_file(real_path(earlier), real_path(output)):
        raise InputError(
            f"{output}: this is both the plan to extend and the output; save the extension under another name, with "
            f"{spelt('output', placeholder='NETWORK')}."
        )


def _request_for(sites: Any, arguments: Arguments) -> PlanRequest:
    options = _among(arguments, options_of(PlanRequest))
    radio = options.get("radio")
    if isinstance(radio, Mapping) and isinstance(radio.get("rate_table"), str | os.PathLike):
        options["radio"] = {**radio, "rate_table": read_rate_table(radio["rate_table"])}
    if isinstance(options.get("extend"), Plan):
        options["extend"] = options["extend"].network
    request = PlanRequest(sites, **options)
    shows_failures = arguments.get("report") is not None and request.selects_sites  # A build's report always does.
    return dataclasses.replace(request, failures=True) if shows_failures else request


def _write_report(result: Plan, path: PathLike) -> None:
    from dtdd.report.html._page import write_report  # It loads Matplotlib.

    write_report(path, result)


def _write_outputs(result: Plan, outputs: PlanOutputs, project: str) -> None:
    writers: dict[str, Callable[[PathLike], None]] = {
        "output": functools.partial(save, result),
        "schedule": functools.partial(save, result.schedule),
        "geojson": result.write_geojson,
        "kml": result.write_kml,
        "sites_csv": result.write_sites,
        "links_csv": result.write_links,
        "install_csv": result.write_install,
        "report": functools.partial(_write_report, result),
        "save_project": functools.partial(write_text, text=project),
    }
    with all_or_none():
        for keyword, write in writers.items():
            if (path := getattr(outputs, keyword)) is not None:
                write(path)


@interruptible
def plan_and_save(sites: Any, arguments: Arguments) -> Plan:
    """Plan for some sites or a project, and write the files that are asked for. The arguments are as a project's."""
    with guarding_inputs():
        if is_project(sites):
            arguments = overridden(read_project(sites), arguments)
            sites = arguments.pop("sites")
        arguments = arguments | {"donors": parse_donors(arguments.get("donors"))}
        outputs = PlanOutputs(**_among(arguments, options_of(PlanOutputs)))
        paths = {kind: getattr(outputs, keyword) for keyword, kind in _OUTPUT_KINDS.items()}
        _check_keeps_earlier_plan(arguments)
        _saving.check_outputs(paths, _input_files(sites, arguments))
        request = _request_for(sites, arguments)
        settings = with_nr_options(_among(arguments, SETTING_NAMES), _among(arguments, NR_OPTIONS))
        project = "" if outputs.save_project is None else project_text(sites, arguments, outputs.save_project)
        result = make_plan(request, settings)
        _write_outputs(result, outputs, project)
    return result


@takes_options(_PlanOptions, typed_as=_PlanKeywords)
def plan(
    sites: PathLike | Network | Any,
    links: PathLike | Any = None,
    *,
    settings: ScheduleSettings | None = None,
    **changes: Any,
) -> Plan:
    """Choose who connects to whom among a list of sites, and schedule the result. It can also choose the sites.

    docs/planning.md, docs/streets.md, docs/selection.md, docs/projects.md and docs/reading.md explain the options.
    Beside what their flags take, `buildings`, `subscribers`, `roofs` and `boundary` take a GeoDataFrame, `extend` a
    Plan or its network, and `donors` the ids of the sites to make donors.

    sites: a file, a DataFrame, a GeoDataFrame or a NetworkX graph. Or a network, to plan afresh from all that it
        was planned with. Or a project's .toml file, which the other arguments then override.
    links: the candidate links, in any of the same forms. By default a graph's own edges, or else the radio model's.
    settings, changes: what the schedule is asked for, as in `solve`, such as slots=20. The schedule allows for
        interference if the radio model prices the links, unless coupling="none".
    """
    check_names("setting", changes, [*SETTING_NAMES, *options_of(_PlanOptions)])
    keywords = changes if links is None else {"links": links, **changes}
    return plan_and_save(sites, flattened(settings_with(settings), keywords))
