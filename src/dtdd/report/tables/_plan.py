"""A plan as tables."""

from collections.abc import Callable, Sequence

import numpy as np

from dtdd.analysis._rain_availability import PlanInRain
from dtdd.api._plan_result import Draw, Plan
from dtdd.core._text import Sheet, counted, left_out, listed, percent, printable, shown
from dtdd.model._names import DIRECTIONS
from dtdd.model.network._node import FlowId
from dtdd.model.options._radio import recorded_radio
from dtdd.model.schedule._derived import rate_figures, short_of
from dtdd.radio._channel import DEFAULT_MARGINS_DB
from dtdd.report.tables._interference import interference_sheets
from dtdd.report.tables._schedule import bottlenecks_sheet, rates_sheet, summary_sheet
from dtdd.report.tables._selection import failures_sheet, selection_sheets

_WEAKEST = 10


def _links(plan: Plan) -> str:
    if plan.line_of_sight != "geometry":
        drawn = "line of sight is a random draw; --buildings works it out, and --draws N shows the spread"
        return drawn if plan.line_of_sight == "drawn" else "as the table gives them"
    radio = recorded_radio(plan.network.channel)
    margin = "{:g} dB, or {:g} dB if blocked".format(*DEFAULT_MARGINS_DB)
    margin = margin if radio.fade_margin_db is None else f"{radio.fade_margin_db:g} dB"
    return f"from the geometry, with {percent(radio.fresnel)} of the Fresnel zone clear and a fade margin of {margin}"


def draws_sheet(draws: Sequence[Draw]) -> Sheet:
    def spread(values: list[float | None], text: Callable[[float | None], str]) -> list[str]:
        known = [value for value in values if value is not None]
        return [text(values[0]), *map(text, np.percentile(known, [0, 50, 100]).tolist() if known else [None] * 3)]

    rows = [
        ("coverage", *spread([draw.coverage for draw in draws], percent)),
        ("downlink Mb/s", *spread([draw.dl_mbps for draw in draws], shown)),
        ("uplink Mb/s", *spread([draw.ul_mbps for draw in draws], shown)),
    ]
    lost = sum(draw.coverage is None for draw in draws) * (draws[0].coverage is not None)
    note = "Rates are geometric means." + f" In {lost:,} draws the guarantees were not met." * bool(lost)
    return Sheet(
        f"Over {counted(len(draws), 'draw')}", ("", "this plan", "least", "median", "most"), rows, range(1, 5), note
    )


def _rain_rates_sheet(plan: Plan, rain: PlanInRain) -> Sheet:
    def row(weather: str, one: Plan | PlanInRain, lost: Sequence[FlowId]) -> list[str]:
        figures = [rate_figures(one.network, one.schedule, direction, lost) for direction in DIRECTIONS]
        short = short_of(one.network, one.schedule, plan.coverage_mbps)
        return [weather, *(shown(mbps) for own in figures for mbps in (own.mean, own.edge)), f"{len(short):,}"]

    return Sheet(
        f"Rates (Mb/s) for {rain.availability:g}% of the year, where rain reaches {rain.mm_per_h:g} mm/h",
        ("", "DL mean", "DL slowest 5%", "UL mean", "UL slowest 5%", "UEs not covered"),
        [row("clear", plan, ()), row("in rain", rain, rain.lost)],
        range(1, 6),
        "" if rain.keeps_guarantees else "In this rain the guarantees are not all met.",
    )


def rain_sheets(plan: Plan, rain: PlanInRain, most: int | None = _WEAKEST) -> list[Sheet]:
    heads = ("parent", "child", "metres", "rain loss (dB)", "margin when clear (dB)", "in rain (dB)")
    rows = [
        (
            printable(one.parent, 30),
            printable(one.child, 30),
            f"{one.distance_m:,.0f}",
            *(f"{db:.1f}" for db in one[3:6]),
        )
        for one in rain.links[:most]
    ]
    note = left_out(len(rain.links), most, "links")
    return [_rain_rates_sheet(plan, rain), Sheet("Links with the least margin in rain", heads, rows, range(2, 6), note)]


def coverage_sheet(plan: Plan) -> Sheet:
    summary = plan.to_dict()
    lost = summary["unreachable"]
    hops = summary["ues_by_hops"]
    weak = sorted(set(summary["uncovered"]) - set(lost))
    usable = f"get at least {plan.coverage_mbps:g} Mb/s each way, or all that they want (--coverage-mbps)"
    spread = ", ".join(f"{n:,} at {counted(int(count), 'hop')}" for count, n in hops.items())
    even = ", even without interference" if plan.schedule.coupling else ""
    rows = [
        ("routing", plan.routing),
        ("links", _links(plan)),
        ("coverage", f"{percent(summary['coverage'])} of {counted(summary['ues'], 'UE')} {usable}"),
        *([("not covered", listed(weak, "UE"))] if weak else []),
        ("UEs by hops", spread or "-"),
        ("unreachable", listed(lost, "node")),
        ("routing gap", f"no routing can raise the mean rate by more than {percent(plan.gap)}{even}"),
    ]
    return Sheet("Plan", rows=rows)


def plan_sheets(plan: Plan) -> list[Sheet]:
    schedule = plan.schedule
    return [
        *(selection_sheets(plan.selection, _WEAKEST * 4) if plan.selection else []),
        coverage_sheet(plan),
        rates_sheet(plan.network, schedule),
        *([draws_sheet(plan.draws)] if plan.draws else []),
        *(rain_sheets(plan, plan.rain) if plan.rain else []),
        *([failures_sheet(plan.failures, _WEAKEST)] if plan.failures else []),
        bottlenecks_sheet(schedule),
        *interference_sheets(schedule, 5),
        summary_sheet(plan.network, schedule),
    ]
