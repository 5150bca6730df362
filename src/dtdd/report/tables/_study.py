"""A study as tables. Each figure has its 95% interval, and the published one where there is one."""

from collections.abc import Mapping, Sequence
from typing import Any

from dtdd.core._text import Sheet, counted, in_digits, shown
from dtdd.model._study import Study, interval_caveat
from dtdd.model.network._node import LINK_STATES
from dtdd.model.schedule._derived import RATE_FIGURES
from dtdd.report.tables._simulation import PERCENTILE_HEADS

_RATE_HEADS = ("mean", "median", "slowest 5%", "geometric mean")
_FILE_FIGURES = ("p5", "p50", "p95")


def value_at(data: Any, *path: str) -> Any:
    """The value at a path of keys in nested dictionaries, or None if it is not there."""
    for key in path:
        data = data.get(key) if isinstance(data, Mapping) else None
    return data


def _with_interval(value: float | None, interval: Sequence[float | None] | None) -> str:
    return shown(value) + (f" [{shown(interval[0])}, {shown(interval[1])}]" if interval and value is not None else "")


def _rows(scenario: Mapping[str, Any], names: Sequence[str], paths: Sequence[Sequence[str]]) -> list[list[str]]:
    """Our figures, and under them the published ones if there are any."""
    if all(value_at(scenario, *path) is None for path in paths):
        return []
    ours = [_with_interval(value_at(scenario, *path), value_at(scenario, "intervals", *path)) for path in paths]
    published = [value_at(scenario, "published", *path) for path in paths]
    rows = [[scenario["name"], *names, *ours]]
    if any(value is not None for value in published):
        rows.append(
            ["  paper", *[""] * len(names), *("" if value is None else in_digits(value) for value in published)]
        )
    return rows


def _by_method(study: Study, title: str, key: str, heads: Sequence[str], figures: Sequence[str]) -> Sheet:
    rows = [
        row
        for scenario in study.scenarios
        for direction in ("dl", "ul", "all")
        for method in scenario.get(key, ())
        for row in _rows(scenario, (method, direction), [(key, method, direction, figure) for figure in figures])
    ]
    return Sheet(title, ("scenario", "method", "", *heads), rows)


def _gains(study: Study, title: str, key: str, heads: Sequence[str], figures: Sequence[str]) -> Sheet:
    rows = [
        row
        for scenario in study.scenarios
        for method, baselines in scenario.get(key, {}).items()
        for baseline in baselines
        for direction in ("dl", "ul", "all")
        for row in _rows(
            scenario,
            (f"{method} / {baseline}", direction),
            [(key, method, baseline, direction, figure) for figure in figures],
        )
    ]
    return Sheet(title, ("scenario", "ratio", "", *heads), rows)


def _links(study: Study) -> Sheet:
    paths = [
        *(("link_states", state) for state in LINK_STATES),
        *(("sinr_db", direction, "mean") for direction in ("dl", "ul")),
    ]
    rows = [row for scenario in study.scenarios for row in _rows(scenario, (), paths)]
    return Sheet("UE links", ("scenario", "LOS", "NLOS", "outage", "mean DL SINR (dB)", "mean UL SINR (dB)"), rows)


def _runs(study: Study) -> Sheet:
    names = ("count", "optimal", "infeasible", "undecided", "worst_gap", "mean_inner_solves", "most_inner_solves")
    rows = [
        (scenario["name"], method, *(shown(runs[name]) for name in names))
        for scenario in study.scenarios
        for method, runs in scenario.get("schedules", {}).items()
    ]
    heads = (
        "scenario",
        "method",
        "schedules",
        "proven optimal",
        "infeasible",
        "undecided",
        "worst gap",
        "inner solves",
        "at most",
    )
    return Sheet("Schedules", heads, rows, range(2, 9))


def _file_counts(study: Study) -> Sheet:
    rows = [
        (
            scenario["name"],
            method,
            *(shown(files[name]) for name in ("count", "unfinished", "dropped", "mean_delay_ms")),
        )
        for scenario in study.scenarios
        for method, files in scenario.get("files", {}).items()
    ]
    heads = ("scenario", "policy", "files", "unfinished", "dropped", "mean delay (ms)")
    return Sheet("Files", heads, rows, range(2, 6))


def _unsettled(study: Study) -> Sheet:
    rows = [
        (scenario["name"], method, f"{count:,} of {study.drops:,}")
        for scenario in study.scenarios
        for method, count in scenario.get("unsettled_runs", {}).items()
        if count
    ]
    note = "Their queues were still growing, so their delays and file throughputs depend on the run's length."
    return Sheet("Runs that did not settle", ("scenario", "policy", "runs"), rows, range(2, 3), note)


def study_sheets(study: Study) -> list[Sheet]:
    """A study's title and all its tables that have rows."""
    compared = [
        (
            comparison["figure"],
            _with_interval(comparison["ours"], comparison["interval"]),
            shown(comparison["published"]),
        )
        for comparison in study.comparisons
    ]
    sheets = [
        _links(study),
        _by_method(study, "Flow rates (Mb/s)", "rates_mbps", _RATE_HEADS, RATE_FIGURES),
        _gains(study, "Gains in flow rate", "gains", _RATE_HEADS, RATE_FIGURES),
        _by_method(study, "File throughput (Mb/s)", "file_mbps", PERCENTILE_HEADS, _FILE_FIGURES),
        _gains(study, "Gains in file throughput", "file_gains", PERCENTILE_HEADS, _FILE_FIGURES),
        _by_method(study, "User throughput (Mb/s)", "user_mbps", PERCENTILE_HEADS, _FILE_FIGURES),
        _gains(study, "Gains in user throughput", "user_gains", PERCENTILE_HEADS, _FILE_FIGURES),
        _file_counts(study),
        _unsettled(study),
        _runs(study),
        Sheet("Other published figures", ("figure", "ours", "paper"), compared),
    ]
    note = "Square brackets hold 95% bootstrap intervals over drops. Flows in outage are left out of the rates."
    title = f"{study.name}: {counted(study.drops, 'drop')} per scenario, seed {study.seed}"
    return [Sheet(title, note=f"{note} {interval_caveat(study)}".strip()), *(sheet for sheet in sheets if sheet.rows)]
