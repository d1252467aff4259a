"""A step's whole distribution, as a curve that gives each value a normal score.

The curve is straight between its points, and where it rises at one value there is a pile. All functions work row by
row, so no row's numbers depend on the others.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from gridcast.arrays import Array
from gridcast.kernels import helper, kernel

_TAIL_LEVELS = (1e-6, 1e-5, 1e-4, 1e-3, 0.005, 0.025)
"""A tail has a point at each of these that lies well beyond the outermost level."""
_INNER_ODDS = 5
"""A tail's scale is read between the outermost level and the one that is passed about so many times as often."""
_LEAST_TAIL = 0.02
"""Of the distance between the outermost quantiles. Quantiles that coincide at one end still have a tail there."""
_FARTHEST = 1e100


class Distribution(NamedTuple):
    """The points (..., points) of one curve for each step. Neither values nor scores fall along the last axis."""

    values: Array
    scores: Array

    def row(self, place: int) -> Distribution:
        """The curves at one place on the first axis."""
        return Distribution(self.values[place], self.scores[place])

    def at(self, scores: Array) -> Array:
        """(..., count) The values that have these normal scores."""
        return _interpolated(scores, self.scores, self.values)

    def scores_of(self, values: Array) -> Array:
        """(..., count) The normal scores of the chances to be at or below these values. They are never infinite."""
        return _interpolated(values.clip(-_FARTHEST, _FARTHEST), self.values, self.scores)

    def mean(self) -> Array:
        """(...,) The expected value."""
        return _means(_flat(self.values), _flat(self.scores)).reshape(self.values.shape[:-1])[()]

    def excess(self, threshold: float) -> Array:
        """(...,) The expected amount by which the value is above a threshold, counting 0 where it is not."""
        scores = np.maximum(self.scores, self.scores_of(np.array([threshold])))
        return Distribution(np.maximum(self.values - threshold, 0), scores).mean()

    def mirrored(self) -> Distribution:
        """The distribution of the negated values."""
        return Distribution(-self.values[..., ::-1], -self.scores[..., ::-1])


@lru_cache(maxsize=256)
def tail_levels(levels: tuple[float, ...]) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The rising levels of the lower and of the upper tail's points."""
    lower = tuple(level for level in _TAIL_LEVELS if level < levels[0] / 2)
    return lower, tuple(1 - level for level in _TAIL_LEVELS[::-1] if level < (1 - levels[-1]) / 2)


def with_tails(quantiles: Array, levels: tuple[float, ...], tail_index: float, limits: Array) -> Distribution:
    """The curve through (..., levels) quantiles, with a generalised Pareto tail beyond either end.

    A `tail_index` of 0 is exponential. What would pass the (..., 2) limits piles up on them.
    """
    scores, inner, reaches = _tails(levels, tail_index)
    lowest, highest = quantiles[..., :1], quantiles[..., -1:]
    least = _LEAST_TAIL * (highest - lowest)
    below = lowest - np.maximum(quantiles[..., inner[0], None] - lowest, least) * reaches[0]
    above = highest + np.maximum(highest - quantiles[..., inner[1], None], least) * reaches[1]
    below = np.minimum(np.maximum(below, limits[..., :1]), lowest)
    above = np.maximum(np.minimum(above, limits[..., 1:]), highest)
    values = np.concatenate([below, quantiles, above], axis=-1)
    return Distribution(values, np.zeros(values.shape) + scores)


@lru_cache(maxsize=256)
def _tails(levels: tuple[float, ...], index: float) -> tuple[Array, tuple[int, int], tuple[Array, Array]]:
    """The scores of all points; and for each tail its inner level, and its points' reach in distances from that."""

    def excess(odds: Array) -> Array:
        return np.expm1(index * np.log(odds)) / index if index else np.log(odds)

    def tail(chances: Array, beyond: Array) -> tuple[int, Array]:
        inner = 1 + int(np.abs(np.log(chances[1:] / chances[0] / _INNER_ODDS)).argmin())
        return inner, excess(chances[0] / beyond) / -excess(chances[0] / chances[inner])

    lower, upper = tail_levels(levels)
    low, low_reach = tail(np.array(levels), np.array(lower))
    high, high_reach = tail(1 - np.array(levels[::-1]), 1 - np.array(upper))
    return ndtri([*lower, *levels, *upper]), (low, -1 - high), (low_reach, high_reach)


def _flat(curves: Array) -> Array:
    """(curves, points) As a kernel takes them."""
    return np.ascontiguousarray(curves, np.float64).reshape(math.prod(curves.shape[:-1]), curves.shape[-1])


@kernel
def _means(values: Array, scores: Array) -> Array:
    """(curves,) The lowest value, and each segment's length times the mean probability of being beyond along it."""
    means = values[:, 0].copy()
    for curve in range(len(values)):
        reached, beyond, density = -1, 0.0, 0.0
        for point in range(values.shape[1] - 1):
            length = values[curve, point + 1] - values[curve, point]
            if length == 0:
                continue
            start, end = scores[curve, point], scores[curve, point + 1]
            if reached != point:
                beyond, density = _normal(start)
            beyond_end, density_end = _normal(end)
            mass = beyond - beyond_end
            inside = (density - density_end - start * mass) / max(end - start, 1e-300)
            means[curve] += length * (beyond_end + min(max(inside, 0.0), mass))
            reached, beyond, density = point + 1, beyond_end, density_end
    return means


@helper
def _normal(score: float) -> tuple[float, float]:
    """The standard normal probability of being above a score, and the density there."""
    return 0.5 * math.erfc(score / math.sqrt(2)), math.exp(-0.5 * score * score) / math.sqrt(2 * math.pi)


def _interpolated(wanted: Array, grid: Array, numbers: Array) -> Array:
    """`np.interp` for each row. Where the grid repeats a value, the last of its numbers holds."""
    rows = grid.shape[:-1]
    if wanted.shape[:-1] != rows:
        rows = np.broadcast_shapes(rows, wanted.shape[:-1])
        wanted, grid, numbers = (_repeated(each, rows) for each in (wanted, grid, numbers))
    return _interpolate(_flat(wanted), _flat(grid), _flat(numbers)).reshape(*rows, wanted.shape[-1])


def _repeated(curves: Array, rows: tuple[int, ...]) -> Array:
    return curves if curves.shape[:-1] == rows else curves + np.zeros((*rows, 1))


@kernel
def _interpolate(wanted: Array, grid: Array, numbers: Array) -> Array:
    """`_interpolated` for arrays of two axes."""
    found = np.empty(wanted.shape)
    points = grid.shape[1]
    for row in range(len(wanted)):
        for place in range(wanted.shape[1]):
            value, passed = wanted[row, place], 0
            for point in range(points):  # for so few, counting is quicker than bisection
                passed += grid[row, point] <= value
            left, right = max(passed - 1, 0), min(passed, points - 1)
            width = grid[row, right] - grid[row, left]
            share = (value - grid[row, left]) / (width if width > 0 else math.inf)
            found[row, place] = numbers[row, left] + (numbers[row, right] - numbers[row, left]) * share
    return found
