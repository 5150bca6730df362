"""A report as one HTML page."""

import base64
import dataclasses
import hashlib
from collections.abc import Mapping
from importlib import resources
from typing import Any

import jinja2
from matplotlib.figure import Figure

from dtdd.api._compare import Comparison
from dtdd.api._plan_result import Plan
from dtdd.core._paths import PathLike
from dtdd.core._text import Sheet, printable
from dtdd.core._version import __version__
from dtdd.io.writers._saving import REPORT_FILE, check_ending
from dtdd.io.writers._staging import write_text
from dtdd.model._study import Study
from dtdd.model.network._network import Network
from dtdd.model.schedule._schedule import Schedule
from dtdd.report.figures._figures import CAPTIONS, Subject, figures, network_and_schedule, runs_of
from dtdd.report.figures._style import inline_svg
from dtdd.report.html._install_pages import install_pages
from dtdd.report.html._plan_page import sheets_of
from dtdd.report.tables import _schedule as tables
from dtdd.report.tables._comparison import comparison_sheets
from dtdd.report.tables._interference import interference_sheets
from dtdd.report.tables._simulation import simulation_sheets
from dtdd.report.tables._study import study_sheets

_ROWS = 1000


def _sheets(subject: Subject, schedule: Schedule | None) -> tuple[str, list[Sheet], list[Sheet]]:
    """The page's title, and the tables before and after its figures."""
    if isinstance(subject, Study):
        sheets = study_sheets(subject)
        return "Study", sheets[:1], sheets[1:]
    if isinstance(subject, Comparison):
        sheets = comparison_sheets(subject, _ROWS)
        return "Comparison", sheets[:2], sheets[2:]
    if not isinstance(subject, Network | Plan):
        sheets = simulation_sheets(runs_of(subject), _ROWS, hops=True)
        return "Simulation", sheets[:2], sheets[2:]
    network, schedule = network_and_schedule(subject, schedule)
    first = [tables.summary_sheet(network, schedule), tables.rates_sheet(network, schedule)]
    rest = [
        tables.bottlenecks_sheet(schedule, 30),
        *interference_sheets(schedule, 100),
        tables.flows_sheet(schedule, _ROWS),
        tables.tree_sheet(network, schedule, _ROWS),
        tables.grid_sheet(network, schedule, _ROWS),
        tables.budgets_sheet(network, _ROWS),
    ]
    return "Schedule", first, rest


def _map_parts(subject: Plan | Comparison) -> dict[str, Any]:
    """The map that zooms, and the digests by which the page's policy allows its scripts and no others."""
    # Bokeh is slow to load.
    from dtdd.report.html._comparison_map import comparison_map
    from dtdd.report.html._street_map import street_map

    drawn = street_map(subject) if isinstance(subject, Plan) else comparison_map(subject)
    digests = (hashlib.sha256(script.encode()).digest() for script in (drawn.scripts if drawn else ()))
    return {"street_map": drawn, "allowed": " ".join(f"'sha256-{base64.b64encode(one).decode()}'" for one in digests)}


def _plan_parts(plan: Plan, after: list[Sheet]) -> dict[str, Any]:
    sheets = sheets_of(plan)
    return {
        "title": "Plan",
        "before": sheets.beside_map,
        "main": sheets.main + sheets.record,
        "after": sheets.details + after,
        "install": install_pages(plan),
    }


def render_page(subject: Subject, schedule: Schedule | None, drawn: Mapping[str, Figure]) -> str:
    """The HTML of a report, with figures that are already drawn."""
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: resources.files(__package__).joinpath(name).read_text("utf-8")),
        autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined,
    )  # fmt: skip
    environment.filters["printable"] = printable
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}  # Bokeh needs its own order of keys.
    title, before, after = _sheets(subject, schedule)
    pictures = [(name, CAPTIONS[name], inline_svg(figure, name)) for name, figure in drawn.items()]
    parts = {
        "title": title,
        "before": before,
        "after": after,
        "pictures": pictures,
        "version": __version__,
        "allowed": "",
    }
    if isinstance(subject, Comparison):
        return environment.get_template("mapped.html").render(parts | _map_parts(subject))
    if not isinstance(subject, Plan):
        return environment.get_template("page.html").render(parts)
    plan = subject if schedule is None else dataclasses.replace(subject, schedule=schedule, failures=())
    return environment.get_template("plan.html").render(parts | _plan_parts(plan, after) | _map_parts(plan))


def write_report(path: PathLike, subject: Subject, schedule: Schedule | None = None) -> None:
    """Write one HTML page of tables and figures, which opens offline. It takes whatever `figures` takes."""
    check_ending(path, REPORT_FILE)
    write_text(path, render_page(subject, schedule, figures(subject, schedule)))
