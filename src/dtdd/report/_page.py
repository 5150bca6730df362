"""`figures` and `write_report`."""

import base64
import dataclasses
import hashlib
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any

import jinja2
from matplotlib.figure import Figure

from dtdd.files._saving import REPORT_FILE, check_ending, write_text
from dtdd.files._source import PathLike
from dtdd.model._errors import InputError, quote
from dtdd.model._network import Network
from dtdd.model._results import check_belongs
from dtdd.model._schedule import Schedule
from dtdd.model._study import Study
from dtdd.model._version import __version__
from dtdd.planning._result import Plan
from dtdd.radio._bandwidth import as_scheduled
from dtdd.report import _schedule_sheets as tables
from dtdd.report._interference_sheets import interference_sheets
from dtdd.report._plan_page import curve_figure, sheets_of
from dtdd.report._schedule_figures import schedule_figures
from dtdd.report._simulation_figures import simulation_figures
from dtdd.report._simulation_sheets import simulation_sheets
from dtdd.report._study_figures import study_figures
from dtdd.report._study_sheets import study_sheets
from dtdd.report._style import drawing, inline_svg
from dtdd.report._text import Sheet, printable
from dtdd.simulation._results import Simulation

Subject = Network | Plan | Study | Simulation | Sequence[Simulation]
_ROWS = 1000
_START = """
document.body.classList.add("live");
Bokeh.logger.set_level("warn");
Bokeh.embed.embed_item(JSON.parse(document.getElementById("street-map-data").textContent));
"""
_CAPTIONS = {
    "map": "Map",
    "curve": "Cost against coverage",
    "grid": "Band shares by station and slot",
    "rates": "Distribution of rates",
    "bottlenecks": "Bottlenecks",
    "interference": "The part of each link's rate that interference takes",
    "time": "Over time",
    "files": "Throughput of files",
    "file-gains": "Gains in the throughput of files, with 95% intervals",
    "sinr": "SINR of UEs that are not in outage",
    "rates-dl": "Downlink rates",
    "rates-ul": "Uplink rates",
    "means": "Geometric mean rates, with 95% intervals",
    "gains": "Gains, with 95% intervals",
}


def _scheduled(subject: Network | Plan, schedule: Schedule | None) -> tuple[Network, Schedule]:
    network = subject.network if isinstance(subject, Plan) else subject
    if schedule is None:
        if not isinstance(subject, Plan):
            raise InputError("a network is shown with its schedule; give one from dtdd.solve after it.")
        schedule = subject.schedule
    check_belongs(network, schedule)
    return as_scheduled(network, schedule), schedule


def _runs(subject: Simulation | Sequence[Simulation]) -> Sequence[Simulation]:
    runs = subject if isinstance(subject, Sequence) else [subject]
    if not runs or not all(isinstance(run, Simulation) for run in runs):
        raise InputError(
            f"{quote(subject)} cannot be shown; give a Network and its Schedule, a Plan, a Study, or Simulations."
        )
    return runs


def figures(subject: Subject, schedule: Schedule | None = None) -> dict[str, Figure]:
    """The report's Matplotlib figures by name, for a network and its schedule, a plan, a study or simulations."""
    with drawing():
        if isinstance(subject, Plan) and (chosen := subject.selection):
            spare = [(s.x_m, s.y_m) for s in chosen.sites if not s.role and s.x_m is not None and s.y_m is not None]
            curve = {"curve": curve_figure(chosen)} if chosen.curve else {}
            return curve | schedule_figures(*_scheduled(subject, schedule), spare)
        if isinstance(subject, Network | Plan):
            return schedule_figures(*_scheduled(subject, schedule))
        return study_figures(subject) if isinstance(subject, Study) else simulation_figures(_runs(subject))


def _sheets(subject: Subject, schedule: Schedule | None) -> tuple[str, list[Sheet], list[Sheet]]:
    """The page's title, and the tables before and after its figures."""
    if isinstance(subject, Study):
        sheets = study_sheets(subject)
        return "Study", sheets[:1], sheets[1:]
    if not isinstance(subject, Network | Plan):
        sheets = simulation_sheets(_runs(subject), _ROWS, hops=True)
        return "Simulation", sheets[:2], sheets[2:]
    network, schedule = _scheduled(subject, schedule)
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


def _plan_parts(plan: Plan, after: list[Sheet]) -> dict[str, Any]:
    from dtdd.report._street_map import street_map  # Bokeh is slow to load.

    sheets, drawn = sheets_of(plan), street_map(plan)
    scripts = [drawn.library, _START] if drawn else []
    allowed = (f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'" for text in scripts)
    return {
        "title": "Plan", "sheets": sheets, "after": sheets.details + after, "street_map": drawn, "scripts": scripts,
        "allowed": " ".join(allowed),
    }  # fmt: skip


def page(subject: Subject, schedule: Schedule | None, drawn: Mapping[str, Figure]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: resources.files(__package__).joinpath(name).read_text("utf-8")),
        autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined,
    )  # fmt: skip
    environment.filters["printable"] = printable
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}  # Bokeh needs its own order of keys.
    title, before, after = _sheets(subject, schedule)
    pictures = [(name, _CAPTIONS[name], inline_svg(figure, name)) for name, figure in drawn.items()]
    parts = {
        "title": title,
        "before": before,
        "after": after,
        "pictures": pictures,
        "version": __version__,
        "allowed": "",
    }
    if not isinstance(subject, Plan):
        return environment.get_template("page.html").render(parts)
    plan = subject if schedule is None else dataclasses.replace(subject, schedule=schedule, failures=())
    return environment.get_template("plan.html").render(parts | _plan_parts(plan, after))


def write_report(path: PathLike, subject: Subject, schedule: Schedule | None = None) -> None:
    """One HTML page that needs no network, for anything that `figures` takes."""
    check_ending(path, REPORT_FILE)
    write_text(path, page(subject, schedule, figures(subject, schedule)))
