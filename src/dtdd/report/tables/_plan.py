"""A plan as tables."""

from collections.abc import Callable, Sequence

import numpy as np

from dtdd.analysis._rain_availability import PlanInRain
from dtdd.api._plan_result import Draw, Plan
from dtdd.core._text import Sheet, counted, in_digits, left_out, listed, percent, percent_at_most, printable, shown
from dtdd.model._names import DIRECTIONS
from dtdd.model.network._network import Network
from dtdd.model.network._node import FlowId
from dtdd.model.options._radio import recorded_radio
from dtdd.model.schedule._derived import rate_figures, short_of
from dtdd.radio._channel import DEFAULT_MARGINS_DB
from dtdd.radio._channel_record import recorded_path_model
from dtdd.report.tables._failures import failures_sheet
from dtdd.report.tables._interference import interference_sheets
from dtdd.report.tables._schedule import bottlenecks_sheet, rates_sheet, summary_sheet
from dtdd.report.tables._selection import selection_sheets, why_sheet

_TERMINAL_ROWS = 10


def _margin_text(network: Network) -> str:
    margin_db = recorded_radio(network.channel).fade_margin_db
    model = recorded_path_model(network.channel)
    text = f"a fade margin of {in_digits(DEFAULT_MARGINS_DB[0] if margin_db is None else margin_db)} dB"
    if model and model.blocked_access == "paths":
        return f"{text}, and {in_digits(model.bounce_margin_db)} dB more for each bounce"
    if margin_db is None and (model is None or model.blocked_access == "model"):
        return f"{text}, or {in_digits(DEFAULT_MARGINS_DB[1])} dB if blocked"
    return text


def _line_of_sight_text(plan: Plan) -> str:
    if plan.line_of_sight == "drawn":
        return "line of sight is a random draw; --buildings works it out, and --draws N shows the spread"
    if plan.line_of_sight == "given":
        return "as the table gives them"
    if plan.line_of_sight == "paths":
        return f"from the table of paths, with {_margin_text(plan.network)}"
    fresnel = percent(recorded_radio(plan.network.channel).fresnel)
    return f"from the geometry, with {fresnel} of the Fresnel zone clear and {_margin_text(plan.network)}"


def draws_sheet(draws: Sequence[Draw]) -> Sheet:
    """The spread of coverage and rates over random draws of the channel."""

    def spread(values: list[float | None], text: Callable[[float | None], str]) -> list[str]:
        known = [value for value in values if value is not None]
        return [text(values[0]), *map(text, np.percentile(known, [0, 50, 100]).tolist() if known else [None] * 3)]

    rows = [
        ("coverage", *spread([draw.coverage for draw in draws], percent)),
        ("downlink Mb/s", *spread([draw.dl_mbps for draw in draws], shown)),
        ("uplink Mb/s", *spread([draw.ul_mbps for draw in draws], shown)),
    ]
    note = "Rates are geometric means."
    infeasible = sum(draw.coverage is None for draw in draws)
    if infeasible and draws[0].coverage is not None:
        note += f" In {infeasible:,} draws the guarantees were not met."
    heads = ("", "this plan", "least", "median", "most")
    return Sheet(f"Over {counted(len(draws), 'draw')}", heads, rows, range(1, 5), note)


def _rain_rates_sheet(plan: Plan, rain: PlanInRain) -> Sheet:
    def row(weather: str, outcome: Plan | PlanInRain, lost: Sequence[FlowId]) -> list[str]:
        figures = [rate_figures(outcome.network, outcome.schedule, direction, lost) for direction in DIRECTIONS]
        short = short_of(outcome.network, outcome.schedule, plan.coverage_mbps)
        return [
            weather,
            *(shown(mbps) for by_direction in figures for mbps in (by_direction.mean, by_direction.edge)),
            f"{len(short):,}",
        ]

    return Sheet(
        f"Rates (Mb/s) for {rain.availability:g}% of the year, where rain reaches {rain.mm_per_h:g} mm/h",
        ("", "DL mean", "DL slowest 5%", "UL mean", "UL slowest 5%", "UEs not covered"),
        [row("clear", plan, ()), row("in rain", rain, rain.lost)],
        range(1, 6),
        "" if rain.keeps_guarantees else "In this rain the guarantees are not all met.",
    )


def rain_sheets(plan: Plan, rain: PlanInRain, max_rows: int | None = _TERMINAL_ROWS) -> list[Sheet]:
    """The rates in clear weather and in rain, and the links with the least margin in rain."""
    heads = ("parent", "child", "metres", "rain loss (dB)", "margin when clear (dB)", "in rain (dB)")
    rows = [
        (
            printable(link.parent, 30),
            printable(link.child, 30),
            f"{link.distance_m:,.0f}",
            *(f"{db:z.1f}" for db in (link.rain_loss_db, link.clear_margin_db, link.margin_db)),
        )
        for link in rain.links[:max_rows]
    ]
    note = left_out(len(rain.links), max_rows, "links")
    return [_rain_rates_sheet(plan, rain), Sheet("Links with the least margin in rain", heads, rows, range(2, 6), note)]


def coverage_sheet(plan: Plan) -> Sheet:
    """How the plan was routed, and which UEs it covers."""
    summary = plan.to_dict()
    unreachable = summary["unreachable"]
    hops = summary["ues_by_hops"]
    weak = sorted(set(summary["uncovered"]) - set(unreachable))
    usable = f"get at least {in_digits(plan.coverage_mbps)} Mb/s each way, or all that they want (--coverage-mbps)"
    spread = ", ".join(f"{ues:,} at {counted(int(count), 'hop')}" for count, ues in hops.items())
    even = ", even without interference" if plan.schedule.coupling else ""
    rows = [
        ("routing", plan.routing),
        ("links", _line_of_sight_text(plan)),
        ("their paths", ", ".join(f"{count:,} {kind}" for kind, count in summary["link_paths"].items())),
        ("coverage", f"{percent(summary['coverage'])} of {counted(summary['ues'], 'UE')} {usable}"),
        *([("not covered", listed(weak, "UE"))] if weak else []),
        ("UEs by hops", spread or "-"),
        ("unreachable", listed(unreachable, "node")),
        *([("no path found", listed(summary["no_path"], "UE"))] if summary["no_path"] else []),
        ("routing gap", f"no routing can raise the mean rate by more than {percent_at_most(plan.gap)}{even}"),
    ]
    return Sheet("Plan", rows=rows)


def plan_sheets(plan: Plan) -> list[Sheet]:
    """All of a plan's tables, in the order that the terminal shows them."""
    schedule = plan.schedule
    sheets = selection_sheets(plan.selection, plan.network, _TERMINAL_ROWS * 4) if plan.selection else []
    sheets += [coverage_sheet(plan), rates_sheet(plan.network, schedule)]
    if plan.draws:
        sheets.append(draws_sheet(plan.draws))
    if plan.rain:
        sheets += rain_sheets(plan, plan.rain)
    if plan.failures:
        sheets.append(failures_sheet(plan.failures, _TERMINAL_ROWS))
    sheets += [bottlenecks_sheet(schedule), *interference_sheets(schedule, 5), summary_sheet(plan.network, schedule)]
    if plan.why and plan.selection:  # Last, where the eye is when the command ends.
        sheets.append(why_sheet(plan.why, plan.selection, plan.network))
    return sheets
