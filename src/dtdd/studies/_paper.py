"""The paper's evaluation as a scenario, and its published figures, which are only ever shown."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import InputError, quote
from dtdd.core._paths import PathLike
from dtdd.core._scalars import with_native_arguments
from dtdd.model._names import DIRECTIONS
from dtdd.model._study import Study
from dtdd.model.network._node import LINK_STATES
from dtdd.runtime._progress import ProgressCallback
from dtdd.studies._bootstrap import interval_of, value_of
from dtdd.studies._reading import read_scenario
from dtdd.studies._study import run_scenario
from dtdd.studies._summary import Estimates

# By number of relays. Rates and gains are mean, median and edge, each as downlink and uplink.
_LINK_STATES = {2: (0.388, 0.600, 0.012), 4: (0.536, 0.460, 0.004)}
_DYNAMIC_MBPS = {2: (31.73, 26.65, 20.86, 10.76, 0.35, 0.19), 4: (48.58, 51.04, 39.45, 28.27, 0.68, 0.37)}
_STATIC_MBPS = {2: (21.20, 8.80, 7.70, 0.63, 0.23, 0.15), 4: (29.61, 11.32, 8.34, 1.11, 0.32, 0.16)}
_GAINS = {2: (1.50, 3.03, 2.71, 17.24, 1.57, 1.28), 4: (1.64, 4.51, 4.73, 25.45, 2.14, 2.36)}


def _table(values: Sequence[float]) -> dict[str, dict[str, float]]:
    return {
        direction: dict(zip(("mean", "median", "edge"), values[number::2], strict=True))
        for number, direction in enumerate(DIRECTIONS)
    }


def _published(relays: int) -> dict[str, Any]:
    """The paper's dynamic scheduler is `greedy`; its figures stand beside `optimal` too."""
    dynamic = ("optimal", "greedy")
    return {
        "link_states": dict(zip(LINK_STATES, _LINK_STATES[relays], strict=True)),
        "rates_mbps": {name: _table(_DYNAMIC_MBPS[relays]) for name in dynamic}
        | {"static": _table(_STATIC_MBPS[relays])},
        "gains": {name: {"static": _table(_GAINS[relays])} for name in dynamic},
    }


def _annotate(study: Study, estimates: list[Estimates]) -> Study:
    def comparison(figure: str, ours: Floats | float | None, published: float | None) -> dict[str, Any]:
        if not isinstance(ours, np.ndarray):
            return {"figure": figure, "ours": ours, "interval": None, "published": published}
        return {
            "figure": figure,
            "ours": value_of(ours),
            "interval": interval_of(ours) if study.drops > 1 else None,
            "published": published,
        }

    two, four, *experiment = estimates
    gain_db = four["sinr_db"]["all"]["mean"] - two["sinr_db"]["all"]["mean"]
    comparisons = [comparison("mean SINR gained from 2 to 4 relays (dB)", gain_db, 4.76)]
    for figures, scenario in zip(experiment, study.scenarios[2:], strict=True):
        rates = figures["rates_mbps"]
        runs = figures["schedules"]
        counts = scenario["schedules"]
        for direction, published in zip(DIRECTIONS, (13, 7), strict=True):
            ours = rates["greedy"][direction]["mean"]
            best = rates["exhaustive"][direction]["mean"]
            comparisons += [
                comparison(f"4 slots: greedy's mean {direction.upper()} rate (Mb/s)", ours, None),
                comparison(f"4 slots: brute force's mean {direction.upper()} rate (Mb/s)", best, None),
                comparison(
                    f"4 slots: greedy's shortfall in mean {direction.upper()} rate (%)",
                    np.round(100 * (1 - ours / best), 4) + 0.0,
                    published,
                ),
            ]
        shortfall = np.round(100 * (1 - runs["greedy"]["mean_utility"] / runs["exhaustive"]["mean_utility"]), 4) + 0.0
        comparisons += [
            comparison("4 slots: greedy's shortfall in utility (%; the paper gives a limit)", shortfall, 5),
            comparison("4 slots: greedy's inner solves, mean", runs["greedy"]["mean_inner_solves"], 12),
            comparison("4 slots: greedy's inner solves, most", counts["greedy"]["most_inner_solves"], 19),
            comparison("4 slots: brute force's inner solves, most", counts["exhaustive"]["most_inner_solves"], 329),
        ]
    scenarios = tuple({**summary, "published": _published(summary["relays"])} for summary in study.scenarios[:2])
    return dataclasses.replace(study, scenarios=scenarios, comparisons=tuple(comparisons))


@with_native_arguments
def paper(
    drops: int = 25,
    seed: int = 1,
    methods: Sequence[str] = ("optimal", "greedy", "static"),
    out: PathLike | None = None,
    *,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: ProgressCallback | bool | None = None,
) -> Study:
    """Rerun the evaluation of Ford et al. The arguments are those of `study`.

    "static" brings "static-best" with it, and "greedy" the comparison with brute force at 4 slots.
    """
    if not isinstance(methods, list | tuple):
        raise InputError(f'methods is {quote(methods)}; give a list, such as ["optimal", "static"].')
    asked = [str(name).lower() for name in methods]
    points: list[dict[str, Any]] = [{"name": f"{relays} relays", "relays": relays} for relays in _LINK_STATES]
    if "greedy" in asked:
        points.append({"name": "optimality", "relays": 2, "slots": 4, "methods": ["greedy", "exhaustive"]})
    if "static" in asked and "static-best" not in asked:
        methods = [*methods, "static-best"]
    scenario = {
        "name": "Ford et al.",
        "seed": seed,
        "drops": drops,
        "methods": list(methods),
        "frame": {"slots": 8},
        "points": points,
    }
    return run_scenario(read_scenario(scenario), out, jobs, cluster, progress, _annotate)
