"""What a study found."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dtdd.model._arrays import Floats

# By scenario number, quantity ("rates_mbps", "file_mbps" or "sinr_db"), method and direction.
Quantiles = Mapping[tuple[int, str, str, str], Floats]


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """docs/studies.md describes the fields of a scenario.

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

    def to_dict(self) -> dict[str, Any]:
        """The content of summary.json."""
        return {
            "format": "dtdd-study",
            "version": 1,
            "name": self.name,
            "seed": self.seed,
            "drops": self.drops,
            "dtdd_version": self.version,
            "scenarios": copy.deepcopy(list(self.scenarios)),
            "comparisons": copy.deepcopy(list(self.comparisons)),
        }


def quantiles_of(study: Study) -> Quantiles:
    """Evenly spaced quantiles, from the least value to the greatest, for drawing distributions."""
    return study._quantiles
