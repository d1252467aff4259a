"""A step's whole distribution, as a curve that gives each value a normal score.

The curve is straight between its points, and where it rises at one value there is a pile. All functions work row by
row, so no row's numbers depend on the others.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from gridcast.arrays import Array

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
        values, scores = self
        beyond, density = ndtr(-scores), np.exp(-0.5 * scores * scores) / np.sqrt(2 * np.pi)
        masses, widths = beyond[..., :-1] - beyond[..., 1:], scores[..., 1:] - scores[..., :-1]
        # The mean probability of being beyond, as the value goes along a segment.
        inside = (density[..., :-1] - density[..., 1:] - scores[..., :-1] * masses) / np.maximum(widths, 1e-300)
        reached = beyond[..., 1:] + np.minimum(np.maximum(inside, 0), masses)
        return values[..., 0] + ((values[..., 1:] - values[..., :-1]) * reached).sum(axis=-1)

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


class Between:
    """Where each of some values lies in its row of a `grid`, given how many of that row it has `passed`.

    `first` is the flat position at which each value's row begins.
    """

    def __init__(self, grid: Array, first: Array, passed: Array, values: Array) -> None:
        self._left = first + np.maximum(passed - 1, 0)
        self._right = first + np.minimum(passed, grid.shape[-1] - 1)
        start = grid.take(self._left)
        width = grid.take(self._right) - start
        self._share = (values - start) / np.where(width > 0, width, np.inf)

    def read(self, numbers: Array) -> Array:
        """Interpolates numbers that are laid out like the grid."""
        start = numbers.take(self._left)
        return start + (numbers.take(self._right) - start) * self._share


def row_starts(grid: Array) -> Array:
    """(..., 1) The flat position at which each row of (..., points) begins."""
    return np.arange(0, grid.size, grid.shape[-1]).reshape(*grid.shape[:-1], 1)


def _interpolated(wanted: Array, grid: Array, numbers: Array) -> Array:
    """`np.interp` for each row. Where the grid repeats a value, the last of its numbers holds."""
    first = row_starts(grid)
    # Complex numbers sort by their real part first, so one search serves all rows.
    passed = (first + 1j * grid).ravel().searchsorted(first + 1j * wanted, side="right") - first
    return Between(grid, first, passed, wanted).read(numbers)
