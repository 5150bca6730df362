"""Figures with bootstrap intervals over drops.

An estimate is an array: the figure itself, then its value in each resample. All estimates of a study use the
same resamples, so the ratio or difference of two is a paired estimate.
"""

from array import array
from collections.abc import Sequence

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.model.schedule._rows import finite

_RESAMPLES = 1000
_MAX_BLOCKS = 1000  # Past this, drops are resampled in equal blocks, which are as independent as they are.
_MAX_BINS = 512


class Sample:
    """Values, each with the number of its drop."""

    def __init__(self) -> None:
        self._values = array("d")
        self._drops = array("i")

    def add(self, drop: int, values: Sequence[float]) -> None:
        """Add one drop's values."""
        self._values.extend(values)
        self._drops.extend([drop] * len(values))

    def arrays(self) -> tuple[Floats, Ints]:
        """All values so far, and the drop of each."""
        return np.array(self._values), np.array(self._drops, np.int64)


class Bootstrap:
    """One fixed set of resamples of a study's drops. Its methods take values with their drops, and give estimates."""

    def __init__(self, drops: int, seed: int) -> None:
        self._blocks = min(drops, _MAX_BLOCKS)
        draws = np.random.default_rng(seed).multinomial(self._blocks, [1 / self._blocks] * self._blocks, _RESAMPLES)
        self._counts = np.vstack([np.ones(self._blocks), draws])

    def _total(self, values: Floats, drops: Ints) -> Floats:
        return np.asarray(np.einsum("rb,b", self._counts, np.bincount(drops % self._blocks, values, self._blocks)))

    def mean(self, values: Floats, drops: Ints) -> Floats:
        """An estimate of the mean."""
        with np.errstate(invalid="ignore"):
            return self._total(values, drops) / self._total(np.ones(len(values)), drops)

    def geometric_mean(self, values: Floats, drops: Ints, weights: Floats) -> Floats:
        """An estimate of the weighted geometric mean, which is 0 if any value is."""
        logs = self.mean(weights * np.log(np.where(values > 0, values, 1.0)), drops) / self.mean(weights, drops)
        return np.where(self._total(np.asarray(values <= 0, float), drops) > 0, 0.0, np.exp(logs))

    def percentiles(self, values: Floats, drops: Ints, points: Sequence[float]) -> list[Floats]:
        """An estimate of each of some percentiles, which is `np.percentile` of the sample and of each resample.

        A resample's values are counted in bins of ranks. Past `_MAX_BINS` values, they are taken to fill each evenly.
        """
        if not len(values):
            return [np.full(1 + _RESAMPLES, np.nan) for _ in points]
        order = np.argsort(values, kind="stable")
        bins = min(len(values), _MAX_BINS)
        ordered = values[order]
        edges = -(-np.arange(bins + 1) * len(values) // bins)
        cell = drops[order] % self._blocks * bins + np.arange(len(values)) * bins // len(values)
        counts = self._counts @ np.bincount(cell, minlength=self._blocks * bins).reshape(-1, bins)
        up_to = np.cumsum(counts, axis=1)
        rows = np.arange(len(counts))

        def order_statistic(place: Floats) -> Floats:
            """Each resample's value at a place in its own order, from 0."""
            rank_bin = np.minimum(np.count_nonzero(up_to <= place[:, None], axis=1), bins - 1)
            from_top = (up_to[rows, rank_bin] - place - 0.5) / np.maximum(counts[rows, rank_bin], 1)
            rank = edges[rank_bin + 1] - from_top * np.diff(edges)[rank_bin]
            return np.asarray(ordered[np.clip(rank.astype(np.int64), 0, len(values) - 1)])

        estimates = []
        for point in points:
            place = np.maximum(up_to[:, -1] - 1, 0) * point / 100
            low = order_statistic(np.floor(place))
            high = order_statistic(np.ceil(place))
            with np.errstate(invalid="ignore"):
                estimate = np.where(high > low, low + (high - low) * (place % 1), low)
            estimate[up_to[:, -1] == 0] = np.nan
            estimate[0] = np.percentile(ordered, point)
            estimates.append(estimate)
        return estimates


def value_of(estimate: Floats) -> float | None:
    """An estimate's figure for the whole sample, or None if it is not finite."""
    return finite(float(estimate[0]))


def interval_of(estimate: Floats) -> list[float | None] | None:
    """An estimate's 95% percentile interval, or None if no resample has a value."""
    known = estimate[1:][~np.isnan(estimate[1:])]
    return [finite(end) for end in np.percentile(known, [2.5, 97.5], method="nearest").tolist()] if len(known) else None
