"""A study's drops as rows, for its CSV files and its DataFrames."""

import json
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from dtdd.core._errors import InputError
from dtdd.core._tables import ColumnTable, table_of_rows
from dtdd.model.options._scheduling import nr_of
from dtdd.studies._case import Case
from dtdd.studies._scenario import Scenario
from dtdd.studies._store import Store
from dtdd.studies._task import drop_seed

StudyRow = list[Any]
_SOLVED = ("utility", "bound", "gap", "inner_solves")
_SIMULATED = (
    "offered_mbit", "delivered_mbit", "queued_mbit", "dropped_mbit", "files", "files_finished", "files_dropped",
    "settled",
)  # fmt: skip
_OF_A_FLOW = ("ue", "direction", "class", "station", "hops", "sinr_db", "status", "rate_mbps")
_MAX_KEPT_BYTES = 200 * 2**20  # Before packing.


def _setting(case: Case, name: str) -> Any:
    if name == "nr":
        nr = nr_of(case.frame)
        return nr and nr.carrier
    parts = (case.drop, case.radio, case.frame, case.frame.nr, case.simulation)
    values = [case.pattern] if name == "pattern" else [getattr(part, name, None) for part in parts]
    return next((value for value in values if isinstance(value, str | int | float)), None)


class RowLayout(NamedTuple):
    """The columns and rows of a study's tables "flows" and "drops"."""

    varied: Sequence[str]
    starts: Sequence[StudyRow]  # Each scenario's name and settings.
    seed: int
    is_simulated: bool

    @staticmethod
    def of(scenario: Scenario) -> "RowLayout":
        """The layout for a scenario: a column for each setting that any case varies."""
        cases = scenario.cases
        varied = list(dict.fromkeys(name for case in cases for name in case.varied))
        starts = [[case.name, *(case.varied.get(name, _setting(case, name)) for name in varied)] for case in cases]
        return RowLayout(varied, starts, scenario.seed, cases[0].simulation is not None)

    @property
    def _figures(self) -> Sequence[str]:
        return _SIMULATED if self.is_simulated else _SOLVED

    def heads(self, table: str) -> list[str]:
        """The names of a table's columns."""
        shared = ["scenario", *self.varied, "drop", "seed", "method"]
        if table == "drops":
            return [*shared, "status", *self._figures]
        return [*shared, *_OF_A_FLOW, "delay_ms"] if self.is_simulated else [*shared, *_OF_A_FLOW]

    def rows(
        self, table: str, number: int, drop: int, record: Mapping[str, Any]
    ) -> Iterator[tuple[StudyRow, StudyRow]]:
        """One drop's rows of a table, each in two parts: what was asked, and what was found."""
        start = [*self.starts[number], drop, drop_seed(self.seed, drop)]
        for method, run in record["runs"].items():
            asked = [*start, method]
            if table == "drops":
                yield asked, [run["status"], *map(run.get, self._figures)]
                continue
            for index, (*cells, is_served) in enumerate(flow[:7] for flow in record["flows"]):
                rate = run["rates"][index] if "rates" in run else None
                why_not = run["status"] if is_served else "outage"
                status = why_not if rate is None else "served"
                yield asked, [*cells, status, rate, *([run["delays"][index]] if self.is_simulated else [])]


def _pack(texts: Iterable[str]) -> bytes:
    return zlib.compress(f"[{','.join(texts)}]".encode(), 1)


class KeptDrops:
    """The store's records, packed, so that a study gives its tables after its folder has gone, or without one."""

    def __init__(self, layout: RowLayout, store: Store) -> None:
        self._layout = layout
        numbers = range(len(layout.starts))
        self._packs = (
            [_pack(store.texts(number)) for number in numbers] if store.size_bytes() <= _MAX_KEPT_BYTES else None
        )

    def table(self, name: str) -> ColumnTable:
        """Unpack the table "flows" or "drops"."""
        if self._packs is None:
            raise InputError(f"this study is too large to keep in memory; give it a folder, and read {name}.csv there.")
        rows = (
            asked + results
            for number, pack in enumerate(self._packs)
            for drop, record in enumerate(json.loads(zlib.decompress(pack)))
            for asked, results in self._layout.rows(name, number, drop, record)
        )
        return table_of_rows(self._layout.heads(name), rows, ("class", "station"))
