"""Online calibration around any model, after MultiQT (Ding, Gibbs and Tibshirani, arXiv 2512.23671).

To publish a level, the model's forecast is read at that level's normal score plus an offset. The offset
moves out when the published quantile is missed, and in when it is not. Over any period the miss rate
is then off by at most the offset's travel over the sum of its steps.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import ndtri

from gridcast.arrays import Array
from gridcast_schemas.settings import StreamSettings

_STEP, _STEP_OUTCOMES, _STEP_GROWTH, _MAX_STEP = 0.075, 72, 0.75, 0.2
"""The step at so many scored granules a day. With fewer it grows, so that a month still evens out."""
_PRICE_STEP = 0.05
_POOLED = 0.8
"""Of a step, the share that is common to all leads."""
_MOOD_STEP, _MOOD_MEMORY = 0.05, 0.9
"""A second offset follows the last few outcomes and fades, since misses come in runs."""
_MAX_OFFSET = 12.0
_MIN_SLOPE = 1e-3
"""Of the reference, per unit of score. Without it, a forecast of no width could never widen."""


class Calibration:
    def __init__(self, settings: StreamSettings) -> None:
        self._levels = levels = np.array(settings.levels)
        self._scores = ndtri(levels)
        self._offsets, self._mood = np.zeros((settings.leads, len(levels))), np.zeros(len(levels))
        self._first_cells = np.arange(settings.leads)[:, None] * (len(levels) + 1)
        narrowest = (100 - settings.coverages[0]) / 200 + 1e-9
        self._lower, self._upper = levels <= narrowest, levels >= 1 - narrowest
        outcomes = settings.per_day / (2 if settings.solar else 1)
        step, inner_power = (_PRICE_STEP, 0.5) if settings.kind == "price" else (_STEP, 1.5)
        step = min(step * (_STEP_OUTCOMES / outcomes) ** _STEP_GROWTH, _MAX_STEP)
        # Outer levels are missed seldom, so each miss counts for more. Inner ones would only jitter.
        rarity = (0.05 * 0.95) / np.maximum(levels * (1 - levels), 0.004)
        self._steps = step * rarity ** np.where(rarity > 1, 0.5, inner_power)

    def apply(self, quantiles: Array, reference: Array) -> Array:
        """(leads, levels) in the stream's unit, where reading past the outer levels is safe. Under sinh it is not."""
        knots = self._scores
        wanted = ordered(self._offsets + (knots + self._mood))
        slopes = np.empty((len(quantiles), len(knots) + 1))
        slopes[:, 1:-1] = (quantiles[:, 1:] - quantiles[:, :-1]) / (knots[1:] - knots[:-1])
        least = (quantiles[:, -1:] - quantiles[:, :1]) / (4 * (knots[-1] - knots[0])) + _MIN_SLOPE * reference
        slopes[:, :: len(knots)] = np.maximum(slopes[:, [1, -2]], least)
        segment = knots.searchsorted(wanted)
        left = np.maximum(segment - 1, 0)
        start = np.take_along_axis(quantiles, left, axis=1)
        read = start + slopes.take(segment + self._first_cells) * (wanted - knots[left])
        return np.maximum.accumulate(read, axis=1)  # against rounding

    def learn(self, above: Array, below: Array, forecast: Array) -> None:
        """Whether the outcome was above or below each published quantile, and for which leads there was one."""
        self._mood *= _MOOD_MEMORY
        if not (count := np.count_nonzero(forecast)):
            return
        # An outcome on an interval's bound is a hit. On an inner level, as on a calm turbine's zero, it says nothing.
        push = (above | self._lower & ~below) * self._levels - (below | self._upper & ~above) * (1 - self._levels)
        push *= forecast[:, None]
        common = push.sum(axis=0) / count
        self._offsets += self._steps * ((1 - _POOLED) * push + _POOLED * common * count / len(push))
        np.minimum(np.maximum(self._offsets, -_MAX_OFFSET, out=self._offsets), _MAX_OFFSET, out=self._offsets)
        self._mood += _MOOD_STEP * common

    def save(self) -> dict[str, Any]:
        return {"offsets": self._offsets, "mood": self._mood}

    def load(self, saved: dict[str, Any]) -> None:
        self._offsets[:], self._mood[:] = saved["offsets"], saved["mood"]


def ordered(rows: Array) -> Array:
    """The nearest ascending rows. Sorting would swap which offset answers for which level, and diverge."""
    if (rows[:, 1:] >= rows[:, :-1]).all():
        return rows
    apart = np.arange(len(rows))[:, None] * (rows.max() - rows.min() + 1)
    return isotonic_regression((rows + apart).ravel()).x.reshape(rows.shape) - apart
