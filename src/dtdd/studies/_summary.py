"""One case's figures, from its drops."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.model._names import DIRECTIONS
from dtdd.model.frame._lte import PAPER_CONFIGURATIONS
from dtdd.model.network._node import LINK_STATES
from dtdd.model.schedule._derived import RATE_FIGURES
from dtdd.studies._bootstrap import Bootstrap, Sample, interval_of, value_of
from dtdd.studies._case import Case
from dtdd.studies._task import Run

Estimates = dict[str, Any]  # Nested dictionaries that end in estimates.
_DIRECTIONS = (*DIRECTIONS, "all")
_GAINS = {"rates_mbps": "gains", "file_mbps": "file_gains", "user_mbps": "user_gains"}


def _map_leaves(tree: Estimates, function: Callable[[Floats], Any]) -> dict[str, Any]:
    return {
        key: _map_leaves(item, function) if isinstance(item, dict) else function(item) for key, item in tree.items()
    }


class Summary:
    """Gathers one case's drops, and works out its figures with their intervals."""

    def __init__(self, case: Case, bootstrap: Bootstrap, baselines: Sequence[str] | None) -> None:
        self._case = case
        self._bootstrap = bootstrap
        self._names = [method.name for method in case.methods]
        fixed = [method.name for method in case.methods if method.is_fixed]
        default = fixed if 0 < len(fixed) < len(self._names) else self._names[-1:]
        self._baselines = [name for name in self._names if name in (default if baselines is None else baselines)]
        self._samples: dict[tuple[str, str, str], Sample] = defaultdict(Sample)  # By quantity, method and direction.
        self._totals: dict[str, Counter[str]] = defaultdict(Counter)
        self._unsolved: dict[str, set[int]] = defaultdict(set)

    def add(self, drop: int, record: Mapping[str, Any]) -> None:
        """Add one drop's record."""
        for state, count in zip(LINK_STATES, record["states"] or (), strict=False):
            self._samples["state", state, ""].add(drop, [1.0] * count + [0.0] * (sum(record["states"]) - count))
        for direction, values in zip(DIRECTIONS, record["sinr_db"], strict=True):
            self._samples["sinr_db", "", direction].add(drop, values)
        directions = [flow[1] for flow in record["flows"]]
        for method in self._case.methods:
            runs = [
                record["runs"][row] for row in (PAPER_CONFIGURATIONS if self._case.pools_lte(method) else [method.name])
            ]
            for run in runs:
                self._add_run(drop, method.name, run, directions, record["weights"])
            if all("rates" not in run for run in runs):
                self._unsolved[method.name].add(drop)

    def _add_run(self, drop: int, name: str, run: Run, directions: list[str], weights: list[float]) -> None:
        self._totals[name].update({"count": 1, run["status"]: 1, "unsettled": not run.get("settled", True)})
        self._totals[name].update({key: value for key, value in run.items() if key.startswith(("files", "file_delay"))})
        for key in ("utility", "gap", "inner_solves"):
            if run.get(key) is not None:
                self._samples[key, name, ""].add(drop, [run[key]])
        for number, direction in enumerate(DIRECTIONS):
            served = [
                flow
                for flow, rate in enumerate(run.get("rates", ()))
                if rate is not None and directions[flow] == direction
            ]
            self._samples["rates_mbps", name, direction].add(drop, [run["rates"][flow] for flow in served])
            self._samples["weight", name, direction].add(drop, [weights[flow] for flow in served])
            if run.get("files"):
                self._samples["file_mbps", name, direction].add(drop, run["file_mbps"][number])
                self._samples["user_mbps", name, direction].add(drop, run.get("user_mbps", ([], []))[number])

    def _values(self, key: str, name: str, direction: str, without: Sequence[int] = ()) -> tuple[Floats, Ints]:
        parts = [
            self._samples[key, name, part_direction].arrays()
            for part_direction in (DIRECTIONS if direction == "all" else [direction])
        ]
        values, drops = (np.concatenate(column) for column in zip(*parts, strict=True))
        kept = ~np.isin(drops, without)
        return values[kept], drops[kept]

    def _figures(self, key: str, name: str, without: Sequence[int] = ()) -> Estimates:
        result = {}
        bootstrap = self._bootstrap
        for direction in _DIRECTIONS:
            sample = self._values(key, name, direction, without)
            if key in ("file_mbps", "user_mbps"):
                result[direction] = dict(
                    zip(("p5", "p50", "p95"), bootstrap.percentiles(*sample, (5, 50, 95)), strict=True)
                )
                continue
            figures = [bootstrap.mean(*sample), *bootstrap.percentiles(*sample, (50, 5))]
            if key == "rates_mbps":
                figures.append(bootstrap.geometric_mean(*sample, self._values("weight", name, direction, without)[0]))
            result[direction] = dict(zip(RATE_FIGURES, figures, strict=False))
        return result

    def _gain(self, key: str, name: str, baseline: str, known: Estimates) -> Estimates:
        """The ratios of a method's figures to a baseline's, over the drops that both could schedule."""
        without = sorted(self._unsolved[name] | self._unsolved[baseline])
        ours = self._figures(key, name, without) if without else known[name]
        theirs = self._figures(key, baseline, without) if without else known[baseline]
        with np.errstate(divide="ignore", invalid="ignore"):
            return {
                direction: {figure: ours[direction][figure] / theirs[direction][figure] for figure in ours[direction]}
                for direction in _DIRECTIONS
            }

    def estimates(self) -> Estimates:
        """Every figure of the case as a bootstrap estimate, in the nesting of a study's summary."""
        tree: Estimates = {
            "link_states": {state: self._bootstrap.mean(*self._values("state", state, "")) for state in LINK_STATES},
            "sinr_db": self._figures("sinr_db", ""),
        }
        with_files = any(totals["files"] for totals in self._totals.values())
        for key, gains in _GAINS.items():
            if key != "rates_mbps" and not with_files:
                continue
            tree[key] = {name: self._figures(key, name) for name in self._names}
            tree[gains] = {
                name: {baseline: self._gain(key, name, baseline, tree[key]) for baseline in self._baselines}
                for name in self._names
                if self._baselines and name not in self._baselines
            }
        if self._case.simulation is None:
            tree["schedules"] = {
                name: {
                    f"mean_{key}": self._bootstrap.mean(*self._values(key, name, ""))
                    for key in ("utility", "inner_solves")
                }
                for name in self._names
            }
        return tree

    def scenario(self, estimates: Estimates, drops: int) -> dict[str, Any]:
        """The case's entry in a study's summary: its figures, counts and intervals."""
        case = self._case
        result = _map_leaves(estimates, value_of)
        relays = sum(node.role == "relay" for node in case.network.nodes) if case.network else case.drop.relays
        for name, totals in self._totals.items():
            if "schedules" in result:
                result["schedules"][name] |= {
                    key: totals[key] for key in ("count", "optimal", "infeasible", "undecided")
                }
                for key, figure in (("gap", "worst_gap"), ("inner_solves", "most_inner_solves")):
                    result["schedules"][name][figure] = max(self._values(key, name, "")[0].tolist(), default=None)
            elif "file_mbps" in result:
                count = totals["files"]
                finished = totals["files_finished"]
                dropped = totals["files_dropped"]
                result.setdefault("files", {})[name] = {
                    "count": count,
                    "unfinished": count - finished - dropped,
                    "dropped": dropped,
                    "mean_delay_ms": totals["file_delay_ms"] / finished if finished else None,
                }
        if case.simulation:
            result["unsettled_runs"] = {name: int(totals["unsettled"]) for name, totals in self._totals.items()}
        intervals = _map_leaves(estimates, interval_of if drops > 1 else lambda _: None)
        return {"name": case.name, "settings": dict(case.varied), "relays": relays, **result, "intervals": intervals}

    def quantiles(self) -> dict[tuple[str, str, str], Floats]:
        """At most 400 quantiles of each sample, for the figures of distributions."""
        result = {key: sample.arrays()[0] for key, sample in self._samples.items() if key[0] in (*_GAINS, "sinr_db")}
        return {
            key: np.sort(values) if len(values) <= 400 else np.quantile(values, np.linspace(0, 1, 400))
            for key, values in result.items()
            if len(values)
        }
