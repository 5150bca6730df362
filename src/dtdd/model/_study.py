"""What a study found."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dtdd.core._arrays import Floats
from dtdd.core._result import Facts, Result, Tables
from dtdd.core._tables import ColumnTable, table_of_rows
from dtdd.core._text import counted

SUMMARY_HEADS = ("scenario", "quantity", "method", "baseline", "direction", "figure", "value", "low", "high")
# By scenario number, quantity ("rates_mbps", "file_mbps" or "sinr_db"), method and direction.
Quantiles = Mapping[tuple[int, str, str, str], Floats]
_FEW_DROPS = 20  # With fewer, a 95% bootstrap interval holds the true figure much less often than that.


@dataclass(frozen=True, eq=False, kw_only=True)
class Study(Result):
    """Methods compared over the same random drops.

    Its tables are "summary", "flows" and "drops", with the columns of the CSV files of those names.

    scenarios: one for each combination of swept settings.
    comparisons: published figures that belong to no single scenario, each beside ours.
    """

    name: str
    seed: int
    drops: int
    version: str
    scenarios: Sequence[Mapping[str, Any]] = field(repr=False)
    comparisons: Sequence[Mapping[str, Any]] = field(default=(), repr=False)
    _quantiles: Quantiles = field(repr=False)
    _rows: Tables = field(default_factory=dict, repr=False)  # Those of "flows" and "drops".

    def _tables(self) -> Tables:
        return {"summary": lambda: table_of_rows(SUMMARY_HEADS, summary_rows(self), SUMMARY_HEADS[:6]), **self._rows}

    def _previews(self) -> Mapping[str, ColumnTable]:
        rows = [row for row in summary_rows(self) if row[4:6] == ["all", "geometric_mean"]]
        table = table_of_rows(SUMMARY_HEADS, rows)
        return {"geometric means, with 95% intervals": {k: v for k, v in table.items() if k not in SUMMARY_HEADS[4:6]}}

    def _facts(self) -> Facts:
        size = f"{counted(len(self.scenarios), 'scenario')} of {counted(self.drops, 'drop')}, from seed {self.seed}"
        caveat = interval_caveat(self)
        return {"name": self.name, "size": size, **({"caveat": caveat} if caveat else {})}

    def to_dict(self) -> dict[str, Any]:
        """The content of summary.json."""
        return {
            "format": "dtdd-study",
            "version": 1,
            "name": self.name,
            "seed": self.seed,
            "drops": self.drops,
            **({"caveat": interval_caveat(self)} if interval_caveat(self) else {}),
            "dtdd_version": self.version,
            "scenarios": copy.deepcopy(list(self.scenarios)),
            "comparisons": copy.deepcopy(list(self.comparisons)),
        }


def interval_caveat(study: Study) -> str:
    """A sentence that flags the intervals of a study with few drops; or nothing."""
    if not 1 < study.drops < _FEW_DROPS:
        return ""
    return f"With only {study.drops} drops, the intervals are too narrow to trust; run {_FEW_DROPS} or more."


def quantiles_of(study: Study) -> Quantiles:
    """Evenly spaced quantiles, from the least value to the greatest, for drawing distributions."""
    return study._quantiles


def _estimates(name: str, path: Sequence[str], values: Any, intervals: Any) -> Iterator[list[Any]]:
    if isinstance(intervals, Mapping):
        for key in intervals:
            yield from _estimates(name, (*path, key), values[key], intervals[key])
    elif values is not None:
        quantity, *methods, figure = path
        direction = methods.pop() if quantity not in ("link_states", "schedules") else None
        method, baseline = (*methods, None, None)[:2]
        yield [name, quantity, method, baseline, direction, figure, values, *(intervals or (None, None))]


def summary_rows(study: Study) -> list[list[Any]]:
    """Every figure of a study with its interval, as rows under SUMMARY_HEADS."""
    return [
        row for scenario in study.scenarios for row in _estimates(scenario["name"], (), scenario, scenario["intervals"])
    ]
