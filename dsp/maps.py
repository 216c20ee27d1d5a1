"""Radio maps: levels in dB between the points where they were measured, and how far off they may be."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import helmert
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from dsp.arrays import Decibels, Floats, Integers
from dsp.support.errors import InputError

MAX_POINTS_AT_ONCE = 400
"""With more points than this, each part of the map is made from the points around it."""

_NEAREST_POINTS = 24
_TARGETS_AT_ONCE = 4096
_FIT_CLUMPS = 12
# What is assumed until the points say otherwise: levels scatter by about the shadowing of a street.
_PRIOR_SPREAD_DB = 8.0
_PRIOR_POINTS = 2
_LONE_POINT_EXTENT_M = 100.0

_Weigh = Callable[[Floats, Floats, "Variogram"], Floats]


@dataclass(frozen=True, eq=False)
class MapGrid:
    """Square cells. `x_m` and `y_m` are the centres of the columns and the rows, rising."""

    x_m: Floats
    y_m: Floats
    cell_m: float

    @classmethod
    def around(cls, points_m: ArrayLike, cells: int = 80) -> MapGrid:
        """The points and a margin, with `cells` along the longer side."""
        points = np.asarray(points_m, dtype=np.float64).reshape(-1, 2)
        extent_m = _extent_m(points)
        sides_m = np.maximum(
            np.ptp(points, axis=0), extent_m / 8 if np.ptp(points, axis=0).any() else extent_m
        )
        sides_m += 0.1 * extent_m
        cell_m = float(sides_m.max() / cells)
        counts = np.ceil(sides_m / cell_m - 1e-9)
        middle_m = (points.min(axis=0) + points.max(axis=0)) / 2
        x_m, y_m = (middle_m[i] + cell_m * (np.arange(counts[i]) - (counts[i] - 1) / 2) for i in range(2))
        return cls(x_m, y_m, cell_m)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.y_m), len(self.x_m)

    @property
    def centers_m(self) -> Floats:
        """Shape (rows * columns, 2), row by row."""
        return np.stack(np.meshgrid(self.x_m, self.y_m), axis=-1).reshape(-1, 2)


@dataclass(frozen=True)
class Variogram:
    """Half the mean squared difference of two levels, in dB squared: `nugget + slope_per_m * distance`."""

    nugget: float
    slope_per_m: float

    @classmethod
    def fit(cls, points_m: Floats, levels_db: Decibels) -> Variogram:
        """By restricted maximum likelihood, on distinct points. A weak prior steadies it for a handful."""
        extent_m = _extent_m(points_m)
        if len(points_m) > MAX_POINTS_AT_ONCE:
            # Clumps show both the short distances and the long ones.
            seeds = np.random.default_rng(0).choice(points_m, _FIT_CLUMPS, replace=False)
            sample = np.unique(KDTree(points_m).query(seeds, _NEAREST_POINTS)[1])
            points_m, levels_db = points_m[sample], levels_db[sample]
        contrasts = helmert(len(points_m))
        spread, axes = np.linalg.eigh(-contrasts @ cdist(points_m, points_m) @ contrasts.T / extent_m)
        squares = (axes.T @ contrasts @ levels_db) ** 2
        # Each row tries one share of the nugget in the variogram's value across the whole extent.
        shares = np.geomspace(1e-4, 0.9, 40)
        variances = shares[:, None] + (1 - shares[:, None]) * np.maximum(spread, 0)
        count = len(squares) + _PRIOR_POINTS
        scales = ((squares / variances).sum(axis=1) + _PRIOR_POINTS * _PRIOR_SPREAD_DB**2) / count
        misfit = count * np.log(scales) + np.log(variances).sum(axis=1)
        # With too few points to tell noise from distance, lean to a small nugget.
        best = int((misfit + 0.25 * np.log(shares / 0.03) ** 2).argmin())
        return cls(float(scales[best] * shares[best]), float(scales[best] * (1 - shares[best]) / extent_m))

    def covariance(self, between_m: Floats) -> Floats:
        """Of the readings at points this far apart, up to a constant that weights summing to 1 cancel."""
        return self.nugget * np.eye(len(between_m)) - self.slope_per_m * between_m


def merge_points(points_m: ArrayLike, levels_db: ArrayLike) -> tuple[Floats, Decibels]:
    """The distinct points, to the millimetre, and the mean of the finite levels at each."""
    points = np.asarray(points_m, dtype=np.float64).reshape(-1, 2)
    levels = np.asarray(levels_db, dtype=np.float64)
    known = np.isfinite(levels) & np.isfinite(points).all(axis=1)
    if not known.any():
        raise InputError("A map needs a level at a known position, and there is none. Measure one first.")
    _, first, place = np.unique(points[known].round(3), axis=0, return_index=True, return_inverse=True)
    return points[known][first], np.bincount(place.ravel(), levels[known]) / np.bincount(place.ravel())


def krige(points_m: ArrayLike, levels_db: ArrayLike, targets_m: ArrayLike) -> tuple[Decibels, Decibels]:
    """Ordinary kriging: the level at each target, and the standard deviation of a reading there about it.

    Points have shape (N, 2), levels (N,), targets (T, 2) and both results (T,).
    """
    return _interpolate(*merge_points(points_m, levels_db), targets_m, _kriging_weights)


def inverse_distance(points_m: ArrayLike, levels_db: ArrayLike, targets_m: ArrayLike) -> Decibels:
    """The paper's interpolation, with weights of 1 / distance squared. Shapes are those of `krige`."""
    return inverse_distance_with_std(points_m, levels_db, targets_m)[0]


def inverse_distance_with_std(
    points_m: ArrayLike, levels_db: ArrayLike, targets_m: ArrayLike
) -> tuple[Decibels, Decibels]:
    """`inverse_distance`, and the error that kriging's variogram predicts for its weights."""
    points, levels = merge_points(points_m, levels_db)

    def weigh(between_m: Floats, to_targets_m: Floats, variogram: Variogram) -> Floats:
        weights = 1 / np.maximum(to_targets_m, 1e-9) ** 2
        if len(points) > MAX_POINTS_AT_ONCE:
            # Far points add up, so parts of the map that saw different ones would not meet.
            weights *= weights >= np.partition(weights, -_NEAREST_POINTS, axis=0)[-_NEAREST_POINTS]
        return np.asarray(weights / weights.sum(axis=0))

    return _interpolate(points, levels, targets_m, weigh)


def _kriging_weights(between_m: Floats, to_targets_m: Floats, variogram: Variogram) -> Floats:
    system = np.pad(variogram.covariance(between_m), (0, 1), constant_values=1)
    system[-1, -1] = 0
    wanted = np.pad(-variogram.slope_per_m * to_targets_m, ((0, 1), (0, 0)), constant_values=1)
    return np.linalg.solve(system, wanted)[:-1]


def _interpolate(
    points_m: Floats, levels_db: Decibels, targets_m: ArrayLike, weigh: _Weigh
) -> tuple[Decibels, Decibels]:
    """Apply weights of shape (points, targets), and work out the variance of their error."""
    targets = np.asarray(targets_m, dtype=np.float64).reshape(-1, 2)
    variogram = Variogram.fit(points_m, levels_db)
    estimate_db, variance = np.empty(len(targets)), np.empty(len(targets))
    for part, used in _parts(KDTree(points_m), targets, np.arange(len(targets))):
        between_m, to_targets_m = cdist(points_m[used], points_m[used]), cdist(points_m[used], targets[part])
        weights = weigh(between_m, to_targets_m, variogram)
        estimate_db[part] = levels_db[used] @ weights
        terms = variogram.covariance(between_m) @ weights + 2 * variogram.slope_per_m * to_targets_m
        variance[part] = variogram.nugget + (weights * terms).sum(axis=0)
    return estimate_db, np.sqrt(np.maximum(variance, 0))


def _parts(tree: KDTree, targets_m: Floats, part: Integers) -> Iterator[tuple[Integers, Integers]]:
    """Halve the targets until each part, and the points that it needs, fit in one small solve."""
    if len(part) <= _TARGETS_AT_ONCE:
        few = tree.n <= MAX_POINTS_AT_ONCE
        used = np.arange(tree.n) if few else np.unique(tree.query(targets_m[part], _NEAREST_POINTS)[1])
        if len(used) <= MAX_POINTS_AT_ONCE:
            yield from [(part, used)] if len(part) else []
            return
    along = targets_m[part, np.ptp(targets_m[part], axis=0).argmax()]
    for half in np.array_split(part[along.argsort()], 2):
        yield from _parts(tree, targets_m, half)


def _extent_m(points_m: Floats) -> float:
    return float(np.ptp(points_m, axis=0).max()) or _LONE_POINT_EXTENT_M
