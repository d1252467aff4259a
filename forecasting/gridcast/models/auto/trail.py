"""What a stream's newest granules say by themselves: their level, how much they move, and any short cycle."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridcast.arrays import Array
from gridcast.features.earlier_days import TINY, TRAIL, EarlierDays
from gridcast.kernels import kernel

_LAGS = 24
"""The longest cycle that is looked for, in granules."""
_PAIRS = TRAIL - _LAGS
_MEMORIES = (0.5 ** (np.arange(TRAIL)[:, None] / [1, 2.5, 6, 15, 60])).clip(1e-9).astype(np.float32)
_QUANTILES = [2, 6, 9, 12 + 9, 12 + 24, 12 + 38]
"""Places among the newest 12 states in order, followed by the newest 48."""
_CYCLE_SHARPNESS = np.float32(6)


class Trail(NamedTuple):
    """Sums of the newest granules, whose first axes are (rows, 1)."""

    means: Array
    """Over five spans, from short to long."""
    quantiles: Array
    steps: Array
    """The mean absolute change from granule to granule, over the same spans."""
    scatter: Array
    """The mean absolute distance from the longest mean."""
    variogram: Array
    """The mean absolute change over each lag."""
    shares: Array
    """Over the same spans: of the steps that were exactly 0, and then of the granules that were seen."""
    cycle: Array
    """(rows, leads, 2) The state a whole number of cycles before each lead, and the move that led to it."""


def trail_of(days: EarlierDays) -> Trail:
    """Sums up `days.trail`."""
    states, seen = days.trail[:, None], days.trail_seen[:, None]
    weight = seen @ _MEMORIES + TINY
    means = states * seen @ _MEMORIES / weight
    pairs = np.minimum(seen[..., 1:], seen[..., :-1])
    steps = np.abs(states[..., 1:] - states[..., :-1])
    pair_weight = pairs @ _MEMORIES[:-1] + TINY
    flat = (steps == 0) * pairs @ _MEMORIES[:-1] / pair_weight
    ordered = np.concatenate([np.sort(states[..., :12]), np.sort(states[..., :48])], axis=2)

    scatter = np.abs(states - means[..., -1:]) * seen @ _MEMORIES[:, -1:] / weight[..., -1:]
    changes, lag_pairs = _lagged_changes(days.trail, days.trail_seen)
    prior = seen.max(axis=2) + TINY  # one pair's worth of the scatter stands in where a lag has none
    variogram = (changes + 2 * prior * scatter[:, 0]) / (lag_pairs + prior)
    return Trail(
        means=means,
        quantiles=ordered[..., _QUANTILES],
        steps=steps * pairs @ _MEMORIES[:-1] / pair_weight,
        scatter=scatter,
        variogram=variogram[:, None],
        shares=np.concatenate([flat, (seen > 0).astype(np.float32) @ _MEMORIES / _MEMORIES.sum(axis=0)], axis=2),
        cycle=_cycle(days.trail, variogram, days.columns.ahead.stop - days.columns.ahead.start),
    )


@kernel
def _lagged_changes(states: Array, seen: Array) -> Array:
    """(2, rows, lags) For each lag, the weighted sum of the absolute changes over it, and the sum of the weights."""
    sums = np.empty((2, len(states), _LAGS), np.float32)
    for row in range(len(states)):
        for lag in range(1, _LAGS + 1):
            total = weight = np.float32(0)
            for back in range(_PAIRS):
                both = min(seen[row, back], seen[row, back + lag])
                total += both * abs(states[row, back] - states[row, back + lag])
                weight += both
            sums[0, row, lag - 1], sums[1, row, lag - 1] = total, weight
    return sums


def _cycle(trail: Array, variogram: Array, leads: int) -> Array:
    """A lag counts as a cycle by how far it dips below the shorter lags."""
    variogram = variogram + np.float32(1e-6)
    fit = (np.maximum.accumulate(variogram, axis=1) / variogram).clip(max=100)[:, 1:, None] ** _CYCLE_SHARPNESS
    fit = fit - np.float32(0.999)
    shares = fit / fit.sum(axis=1, keepdims=True)
    targets, starts = _cycle_places(leads)
    states = trail.take(targets, axis=1)
    return np.concatenate([states @ shares, (states - trail.take(starts, axis=1)) @ shares], axis=2)


@lru_cache(maxsize=32)
def _cycle_places(leads: int) -> tuple[Array, Array]:
    """(leads, cycles) The newest place in the trail at each lead's phase, and the one before at the issue's phase."""
    lengths = np.arange(2, _LAGS + 1)
    targets = -np.arange(1, leads + 1)[:, None] % lengths
    return targets, np.where(targets > 0, lengths, 0)
