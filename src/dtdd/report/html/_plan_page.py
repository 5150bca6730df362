"""The tables and figures of a plan's report."""

from typing import NamedTuple

from dtdd.api._plan_result import Plan
from dtdd.core._text import Sheet, as_given
from dtdd.core._version import __version__
from dtdd.model.network._network import plain
from dtdd.model.options._radio import recorded_radio
from dtdd.report.tables import _selection as tables
from dtdd.report.tables._failures import failure_sentences_sheet, failures_sheet
from dtdd.report.tables._plan import coverage_sheet, draws_sheet, rain_sheets
from dtdd.report.tables._schedule import rates_sheet, summary_sheet

_ROWS = 1000
_WORST = 25


class PlanSheets(NamedTuple):
    """A plan's tables, by their place on its page."""

    beside_map: list[Sheet]
    main: list[Sheet]
    record: list[Sheet]
    details: list[Sheet]


def _record_sheets(plan: Plan) -> list[Sheet]:
    radio = {"model": recorded_radio(plan.network.channel).model, **plain(recorded_radio(plan.network.channel))}
    rows = [
        ("version", f"dtdd {__version__}"),
        *plan.inputs.items(),
        ("radio", ", ".join(f"{name} {as_given(value)}" for name, value in radio.items())),
        ("seed", str((plan.network.channel or {}).get("seed", "-"))),
    ]
    lines = [(line,) for line in plan.reading.splitlines()]
    note = "A setting that is not listed has this version's default."
    sheets = [Sheet("Inputs and settings", rows=rows, note=note)]
    if lines:
        sheets.append(Sheet("What was read and assumed", rows=lines))
    return sheets


def sheets_of(plan: Plan) -> PlanSheets:
    """Arrange a plan's tables on its page."""
    selection = plan.selection
    beside_map = []
    main = []
    details = []
    if selection:
        beside_map += [tables.build_sheet(selection, plan.network), tables.materials_sheet(selection, plan.network)]
        if plan.why:
            main.append(tables.why_sheet(plan.why, selection, plan.network))
        if selection.changes:
            main.append(tables.changes_sheet(selection.changes, _ROWS))
        if selection.unserved:
            main.append(tables.unserved_sheet(selection))
        main.append(coverage_sheet(plan))
    else:
        beside_map.append(coverage_sheet(plan))
    beside_map.append(rates_sheet(plan.network, plan.schedule))
    if plan.failures:
        main.append(failure_sentences_sheet(plan.failures, _WORST))
        details.append(failures_sheet(plan.failures, _ROWS)._replace(title="All failures"))
    if plan.rain:
        main += rain_sheets(plan, plan.rain, _WORST)
    if plan.draws:
        main.append(draws_sheet(plan.draws))
    if selection:
        main.append(tables.stations_sheet(selection, None))
        if selection.curve:
            main.append(tables.curve_sheet(selection))
    main.append(summary_sheet(plan.network, plan.schedule))
    return PlanSheets(beside_map, main, _record_sheets(plan), details)
