"""The tables and figures of a plan's report."""

from typing import NamedTuple

from dtdd.api._plan_result import Plan
from dtdd.core._text import Sheet
from dtdd.core._version import __version__
from dtdd.model.network._network import plain
from dtdd.model.options._radio import recorded_radio
from dtdd.report.tables import _selection as tables
from dtdd.report.tables._plan import coverage_sheet, draws_sheet, rain_sheets
from dtdd.report.tables._schedule import rates_sheet, summary_sheet

_ROWS = 1000
_WORST = 25


class PlanSheets(NamedTuple):
    beside_map: list[Sheet]
    main: list[Sheet]
    record: list[Sheet]
    details: list[Sheet]


def _record_sheets(plan: Plan) -> list[Sheet]:
    radio = {"model": recorded_radio(plan.network.channel).model, **plain(recorded_radio(plan.network.channel))}
    rows = [
        ("version", f"dtdd {__version__}"),
        *plan.inputs.items(),
        ("radio", ", ".join(f"{name} {value}" for name, value in radio.items())),
        ("seed", str((plan.network.channel or {}).get("seed", "-"))),
    ]
    lines = [(line,) for line in plan.reading.splitlines()]
    note = "A setting that is not listed has this version's default."
    return [
        Sheet("Inputs and settings", rows=rows, note=note),
        *[Sheet("What was read and assumed", rows=lines)] * bool(lines),
    ]


def sheets_of(plan: Plan) -> PlanSheets:
    found = PlanSheets([], [], _record_sheets(plan), [])
    if chosen := plan.selection:
        found.beside_map.extend([tables.build_sheet(chosen), tables.materials_sheet(chosen, plan.network)])
        found.main.extend([tables.unserved_sheet(chosen)] * bool(chosen.unserved))
    (found.main if chosen else found.beside_map).append(coverage_sheet(plan))
    found.beside_map.append(rates_sheet(plan.network, plan.schedule))
    if plan.failures:
        found.main.append(tables.failures_sheet(plan.failures, _WORST))
    if len(plan.failures) > _WORST:
        found.details.append(tables.failures_sheet(plan.failures, _ROWS)._replace(title="All failures"))
    found.main.extend(rain_sheets(plan, plan.rain, _WORST) if plan.rain else [])
    found.main.extend([draws_sheet(plan.draws)] if plan.draws else [])
    if chosen:
        found.main.extend([tables.stations_sheet(chosen, None), *[tables.curve_sheet(chosen)] * bool(chosen.curve)])
    found.main.append(summary_sheet(plan.network, plan.schedule))
    return found
