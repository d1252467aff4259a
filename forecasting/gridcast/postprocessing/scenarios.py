"""A few weighted paths through a forecast's distribution.

Paths are drawn and reduced in the copula's own space, once per day. At each lead, a path then has a slice of the
distribution as wide as its weight, so path k keeps its character from one issue to the next. Its place inside the slice
moves on with each issue: a fixed place would never reach the tails, and caps and peaks would be biased.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from gridcast.arrays import Array
from gridcast.kernels import helper, kernel
from gridcast.postprocessing.dependence import drawn_ranks, links_of

_DRAWS_PER_PATH = 10
_MIN_DRAWS = 200
_SPREAD_ROUNDS = 4
_WEIGHT_DECIMALS = 6
_GOLDEN_STEP = (5**0.5 - 1) / 2
"""Its multiples fill the range from 0 to 1 more evenly than those of any other number."""
_PHASE_SPREAD = 0.35
_RAREST = 1e-5
_MANY = 1000


class Reduced(NamedTuple):
    """The paths that remain after reduction."""

    weights: Array
    starts: Array
    """(leads, paths) The level at which each path's slice begins."""
    places: Array
    """(leads, paths) Each place's phase in its way up and down the slice."""

    @classmethod
    def of(cls, weights: Array, scores: Array, places: Array) -> Reduced:
        """Slices each lead in the order of the paths' (paths, leads) scores."""
        order, starts = scores.argsort(axis=0, kind="stable"), np.empty(scores.shape)
        np.put_along_axis(starts, order, weights[order].cumsum(axis=0) - weights[order], axis=0)
        return cls(weights, starts.T.copy(), places.T.copy())


class PathSet:
    """`count` weighted paths of a Gaussian copula, which any forecast's distribution can be read along.

    They are drawn on first use, and the same seed gives the same paths.
    """

    def __init__(self, correlation: Array, count: int, seed: Sequence[int]) -> None:
        self.correlation, self._count, self._seed = correlation, count, seed
        self._reduced: Reduced | None = None

    @property
    def weights(self) -> Array:
        """(paths,) The probability of each path. They add up to 1."""
        return self.reduce().weights

    @cached_property
    def links(self) -> Array:
        """The correlation as `dependence.links_of` sums it up."""
        return links_of(self.correlation)

    @cached_property
    def many_ranks(self) -> Array:
        """(leads, paths) The ranks of enough equally likely paths to give the quantiles of a period."""
        return drawn_ranks(self.links, _MANY, self._seed)

    def scores(self, number: int) -> Array:
        """(leads, paths) The paths' normal scores in the forecast with this number."""
        return ndtri(_levels_in_slices(*self.reduce(), number * _GOLDEN_STEP % 1))

    def reduce(self) -> Reduced:
        """Draws many paths and reduces them to `count`. That takes some milliseconds, so the result is kept."""
        self._reduced = self._reduced or self._draw_and_reduce()
        return self._reduced

    def _draw_and_reduce(self) -> Reduced:
        if not self._count:
            return Reduced(np.zeros(0), *np.zeros((2, len(self.correlation), 0)))
        pairs, rng = max(_MIN_DRAWS, _DRAWS_PER_PATH * self._count) // 2, np.random.default_rng(self._seed)
        draws = self._draws(rng, pairs)
        draws = np.concatenate([draws, -draws])
        kept, weights = backward_reduction(draws, self._count)
        scores = restore_spread(draws[kept], weights, self.correlation)
        return Reduced.of(rounded_weights(weights), scores, self._places(rng))

    def _places(self, rng: np.random.Generator) -> Array:
        """A path's leads differ by a draw of the copula too, so that extremes come in runs as long as its own."""
        return rng.random((self._count, 1)) + _PHASE_SPREAD * ndtr(self._draws(rng, self._count))

    def _draws(self, rng: np.random.Generator, count: int) -> Array:
        return rng.standard_normal((count, len(self.correlation))) @ np.linalg.cholesky(self.correlation).T


@kernel
def _levels_in_slices(weights: Array, starts: Array, places: Array, turn: float) -> Array:
    """(leads, paths) Where each path stands in its slice, which it goes up and down once in a whole `turn`."""
    levels = np.empty(starts.shape)
    for lead in range(len(starts)):
        for path in range(len(weights)):
            phase = places[lead, path] + turn
            level = starts[lead, path] + weights[path] * abs(2 * (phase - math.floor(phase)) - 1)
            levels[lead, path] = min(max(level, _RAREST), 1 - _RAREST)
    return levels


def rounded_weights(weights: Array) -> Array:
    """Rounds weights for publishing. The first takes up the rounding, so that they still add up to 1."""
    weights = weights.round(_WEIGHT_DECIMALS)
    weights[0] = round(1 - weights[1:].sum(), _WEIGHT_DECIMALS)
    return weights


def backward_reduction(paths: Array, count: int) -> tuple[Array, Array]:
    """Which of these equally likely paths to keep, likeliest first, and their weights.

    The path whose weight times its distance to its nearest neighbour is least goes, and leaves its
    weight to that neighbour, until `count` remain.
    """
    weights = _weights_left(np.ascontiguousarray(paths, np.float64), count)
    kept = np.flatnonzero(weights)
    kept = kept[np.argsort(-weights[kept], kind="stable")]
    return kept, weights[kept]


@kernel
def _weights_left(paths: Array, count: int) -> Array:
    """The weight of each path after `backward_reduction`. It is 0 for one that has gone."""
    total = len(paths)
    distance = np.empty((total, total))
    for path in range(total):
        distance[path, path] = np.inf
        for other in range(path):
            squares = 0.0
            for lead in range(paths.shape[1]):
                squares += (paths[path, lead] - paths[other, lead]) ** 2
            distance[path, other] = distance[other, path] = math.sqrt(squares)
    weights, nearest = np.empty(total), np.empty(total, np.int64)
    for path in range(total):
        weights[path], nearest[path] = 1 / total, _nearest(distance[path])
    for _ in range(total - count):
        gone, least = 0, np.inf
        for path in range(total):
            if weights[path] and weights[path] * distance[path, nearest[path]] < least:
                gone, least = path, weights[path] * distance[path, nearest[path]]
        weights[nearest[gone]] += weights[gone]
        weights[gone] = 0
        for path in range(total):
            distance[path, gone] = np.inf
            if weights[path] and nearest[path] == gone:
                nearest[path] = _nearest(distance[path])
    return weights


@helper
def _nearest(distances: Array) -> int:
    nearest = 0
    for place in range(len(distances)):
        if distances[place] < distances[nearest]:
            nearest = place
    return nearest


def restore_spread(scores: Array, weights: Array, correlation: Array) -> Array:
    """Reduction favours central paths. This moves them as little as it takes to undo that.

    It alternates between giving the paths the copula's covariance and, at each lead, putting each
    path in the middle of its own share of the normal distribution.
    """
    root, scale = _root(correlation), np.sqrt(weights)[:, None]
    for _ in range(_SPREAD_ROUNDS):
        left, sizes, right = np.linalg.svd(scale * (scores - weights @ scores) @ root, full_matrices=False)
        rank = min(len(scores) - 1, len(sizes))
        scores = left[:, :rank] @ right[:rank] @ root / scale
        order = scores.argsort(axis=0, kind="stable")
        middles = weights[order].cumsum(axis=0) - weights[order] / 2
        np.put_along_axis(scores, order, ndtri(middles), axis=0)
    return scores


def _root(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(values.clip(min=0)) @ vectors.T
