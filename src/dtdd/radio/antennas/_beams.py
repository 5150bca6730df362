"""Long-term beamforming with half-wavelength planar arrays.

On an upright array a path's phase steps by pi sin(elevation) from row to row, and by
pi sin(azimuth) cos(elevation) from column to column. Each end of a link steers along the top eigenvector of
its channel's covariance, and gains the top eigenvalue.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._options import setting
from dtdd.core._random import Keys, branch, normal, uniform
from dtdd.model.options._radio import RadioSettings
from dtdd.radio.antennas._panels import element_gain, tilted

Complex = NDArray[np.complex128]
SUBPATHS = 20


class LinkEnds(NamedTuple):
    """One end each of several links."""

    pair_key: Keys  # The same at both ends, so that they see the same clusters.
    own_key: Keys
    is_ue: Bools
    azimuth: Floats  # Of the other end, from the array's broadside, in radians.
    elevation: Floats
    tilt: Floats
    is_sectored: Bools  # Whether its elements are those of TR 38.901.


class Clusters(NamedTuple):
    """Clusters of equally strong paths, sorted by the end that sees them."""

    first: Ints  # [ends] each end's first cluster
    end: Ints  # [clusters]
    power: Floats  # [clusters] adds up to 1 at each end
    row_phase: Floats  # [clusters, paths]
    column_phase: Floats  # [clusters, paths]
    element: Floats  # [clusters, paths] the element's gain, as a ratio


def _cluster_counts(mean: float, draw: Floats) -> Ints:
    chances = [math.exp(-mean) * mean**k / math.factorial(k) for k in range(40)]
    return np.maximum(np.searchsorted(np.cumsum(chances), draw), 1)


def clusters_at(radio: RadioSettings, ends: LinkEnds) -> Clusters:
    """Draw the clusters that each end sees.

    The strongest comes from the other end's bearing, the others from anywhere.
    """
    end = np.arange(len(ends.azimuth))
    first = end
    power = np.ones(len(end))
    azimuth = ends.azimuth[:, None]
    elevation = ends.elevation[:, None]
    if setting(radio, "beamforming") == "clustered":
        counts = _cluster_counts(setting(radio, "clusters_mean"), uniform(ends.pair_key, 10))
        first = np.cumsum(counts) - counts
        end = np.repeat(end, counts)
        number = 100 + np.arange(len(end)) - first[end]
        pair_key = branch(ends.pair_key[end], number)
        own_key = branch(ends.own_key[end], number)
        power = uniform(pair_key, 0) ** (setting(radio, "cluster_power_exponent") - 1)
        power *= 10 ** (-0.1 * radio.cluster_shadowing_db * normal(pair_key, 1))
        strongest = power == np.maximum.reduceat(power, first)[end]
        power /= np.add.reduceat(power, first)[end]
        centres = (np.where(strongest, ends.azimuth[end], 2 * np.pi * uniform(own_key, 0)), ends.elevation[end])
        angles = []
        for axis, (name, centre) in enumerate(zip(("azimuth", "elevation"), centres, strict=True)):
            at_ue_deg = setting(radio, f"ue_{name}_spread_deg")
            at_station_deg = setting(radio, f"station_{name}_spread_deg")
            mean_deg = np.where(ends.is_ue[end], at_ue_deg, at_station_deg)
            spread = -np.radians(mean_deg) * np.log(uniform(own_key, 1 + axis))
            angles.append(
                centre[:, None] + spread[:, None] * normal(branch(own_key, 3 + axis)[:, None], np.arange(SUBPATHS))
            )
        azimuth, elevation = angles
    ahead, up = tilted(np.cos(azimuth) * np.cos(elevation), np.sin(elevation), ends.tilt[end, None])
    element = np.ones(up.shape)
    if ends.is_sectored.any():
        element = np.where(ends.is_sectored[end, None], element_gain(ahead, np.sin(azimuth) * np.cos(elevation), up), 1)
    return Clusters(first, end, power, np.pi * up, np.pi * np.sin(azimuth) * np.cos(elevation), element)


def _steering(phase: Floats, elements: int) -> Complex:
    result: Complex = np.exp(1j * phase[..., None] * np.arange(elements))
    return result


def _covariance(paths: Clusters, vectors: Complex) -> Complex:
    vectors = vectors * np.sqrt(paths.element)[..., None]
    per_cluster = vectors.transpose(0, 2, 1) @ vectors.conj() * (paths.power / vectors.shape[1])[:, None, None]
    return np.add.reduceat(per_cluster, paths.first)


def best_beams(paths: Clusters, rows: int, columns: int) -> tuple[Floats, Complex]:
    """Each end's gain, and its unit beam as [ends, rows, columns]."""
    down = _steering(paths.row_phase, rows)
    across = _steering(paths.column_phase, columns)
    if paths.row_phase.shape[1] == 1:
        beams = down[:, 0, :, None] * across[:, 0, None, :]
        return rows * columns * paths.element[:, 0], beams / math.sqrt(rows * columns)
    if not np.ptp(paths.row_phase, axis=1).any():  # With one elevation the problem separates.
        values, vectors = np.linalg.eigh(_covariance(paths, across))
        return rows * values[:, -1], down[paths.first, 0, :, None] * vectors[:, None, :, -1] / math.sqrt(rows)
    whole = (down[..., :, None] * across[..., None, :]).reshape(*paths.row_phase.shape, -1)
    values, vectors = np.linalg.eigh(_covariance(paths, whole))
    return values[:, -1], vectors[:, :, -1].reshape(-1, rows, columns)


def _powers(phase: Floats, count: int) -> Complex:
    """`_steering` by multiplication, which is faster and rounds otherwise, as [clusters, elements, paths]."""
    powers = np.ones((len(phase), count, phase.shape[1]), complex)
    step = np.exp(1j * phase) if count > 1 else 1
    for i in range(1, count):
        powers[:, i] = powers[:, i - 1] * step
    return powers


def best_gains(paths: Clusters, rows: int, columns: int) -> Floats:
    """The gains of `best_beams`, several times faster.

    The covariance of two elements depends only on how far apart they are, so one entry for each such lag says all.
    With J the exchange matrix, the unitary (I + iJ) / sqrt(2) then makes it real, and keeps its eigenvalues.
    """
    if paths.row_phase.shape[1] == 1:
        return np.asarray(rows * columns * paths.element[:, 0])
    distinct_rows = rows if np.ptp(paths.row_phase, axis=1).any() else 1  # With one elevation, all rows are alike.
    down = _powers(paths.row_phase, distinct_rows)
    across = _powers(paths.column_phase, columns)
    down = np.concatenate([down, down[:, :0:-1].conj()], axis=1)  # So that a negative lag is a negative index.
    down *= (paths.element * paths.power[:, None] / paths.element.shape[1])[:, None]
    lags = np.add.reduceat(down @ across.transpose(0, 2, 1), paths.first)
    row, column = np.divmod(np.arange(distinct_rows * columns), columns)
    row_lag = row[:, None] - row
    column_lag = column[:, None] - column
    sign = np.where(column_lag < 0, -1, 1)
    covariance = lags[:, sign * row_lag, sign * column_lag]
    real = covariance.real + (covariance.imag * sign)[:, ::-1]
    return np.asarray(rows / distinct_rows * np.linalg.eigvalsh(real)[:, -1], float)


def beam_gain(paths: Clusters, beams: Complex) -> Floats:
    """The mean gain of each end's given beam over its paths."""
    down = _steering(paths.row_phase, beams.shape[1])
    across = _steering(paths.column_phase, beams.shape[2])
    field = ((down @ beams[paths.end].conj()) * across).sum(axis=2)
    return np.add.reduceat((np.abs(field) ** 2 * paths.element).mean(axis=1) * paths.power, paths.first)
