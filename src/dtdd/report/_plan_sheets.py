"""A plan as tables."""

from dtdd.planning._plan import Plan
from dtdd.report._interference_sheets import interference_sheets
from dtdd.report._schedule_sheets import bottlenecks_sheet, rates_sheet, summary_sheet
from dtdd.report._text import Sheet, counted, percent, printable


def _listed(ids: list[str], thing: str) -> str:
    return (
        f"{counted(len(ids), thing)}: " + ", ".join(printable(name, 18) for name in ids[:8]) + ", ..." * (len(ids) > 8)
    )


def coverage_sheet(plan: Plan) -> Sheet:
    summary = plan.to_dict()
    lost, hops = summary["unreachable"], summary["ues_by_hops"]
    weak = sorted(set(summary["uncovered"]) - set(lost))
    usable = f"get at least {plan.coverage_mbps:g} Mb/s each way, or all that they want (--coverage-mbps)"
    spread = ", ".join(f"{n:,} at {count}" for count, n in hops.items())
    even = ", even without interference" if plan.schedule.coupling else ""
    rows = [
        ("routing", plan.routing),
        ("coverage", f"{percent(summary['coverage'])} of {counted(summary['ues'], 'UE')} {usable}"),
        *([("not covered", _listed(weak, "UE"))] if weak else []),
        ("UEs by hops", spread or "-"),
        ("unreachable", _listed(lost, "node") if lost else "none"),
        ("routing gap", f"no routing can raise the mean rate by more than {percent(plan.gap)}{even}"),
    ]
    return Sheet("Plan", rows=rows)


def plan_sheets(plan: Plan) -> list[Sheet]:
    schedule = plan.schedule
    return [
        coverage_sheet(plan),
        rates_sheet(plan.network, schedule),
        bottlenecks_sheet(schedule),
        *interference_sheets(schedule, 5),
        summary_sheet(plan.network, schedule),
    ]
