"""Online calibration around any model, after MultiQT (Ding, Gibbs and Tibshirani, arXiv 2512.23671).

To publish a level, the model's forecast is read at that level's normal score plus an offset. The offset
moves out when the published quantile is missed, and in when it is not. Over any period the miss rate
is then off by at most the offset's travel over the sum of its steps.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import ndtri

from gridcast.arrays import Array
from gridcast.models.registry import model_for
from gridcast_schemas.durations import HOUR
from gridcast_schemas.settings import StreamSettings

_STEP, _STEP_OUTCOMES, _STEP_GROWTH, _MAX_STEP = 0.075, 72, 0.75, 0.2
"""The step at so many scored granules a day. With fewer it grows, so that a month still evens out."""
_PRICE_STEP = 0.05
_POOLED = 0.8
"""Of a step, the share that is common to all leads."""
_TRANSIENT_STEP, _TRANSIENT_MEMORY = 0.05, 0.9
"""A second offset follows the last few outcomes and fades, since misses come in runs."""
_HORIZON_POWER = 0.6
"""Far ahead, one miss lasts for many granules and is seen late. Full steps would chase what is already over."""
_MAX_OFFSET = 12.0
_MIN_SLOPE = 1e-3
"""Of the reference, per unit of score. Without it, a forecast of no width could never widen."""


def no_offsets(settings: StreamSettings) -> Array:
    """(leads + 1, levels) The offsets of a new stream, in normal scores. The last row is the transient offset."""
    return np.zeros((settings.leads + 1, len(settings.levels)))


class Calibration:
    """The rules that apply and update calibration offsets. Callers keep the offsets; arrays have a row per stream.

    `per_day` is the number of outcomes in a day, if that is not the number of granules.
    """

    def __init__(self, settings: StreamSettings, per_day: int = 0) -> None:
        self._levels = levels = np.array(settings.levels)
        self._scores = ndtri(levels)
        self._left_scores = np.concatenate([self._scores[:1], self._scores])
        narrowest = (100 - settings.coverages[0]) / 200 + 1e-9
        self._lower, self._upper = levels <= narrowest, levels >= 1 - narrowest
        # A day-ahead stream learns once a day, however fine its granules are.
        outcomes = (24 if settings.day_ahead else per_day or settings.per_day) / (2 if settings.solar else 1)
        step, inner_power = (_PRICE_STEP, 0.5) if settings.kind == "price" else (_STEP, 1.5)
        step = min(step * (_STEP_OUTCOMES / outcomes) ** _STEP_GROWTH, _MAX_STEP)
        adapts = not settings.day_ahead and model_for(settings)._adapts
        calm = min(HOUR / settings.horizon, 1) ** _HORIZON_POWER if adapts else 1
        step, self._transient_step = calm * step, calm * _TRANSIENT_STEP
        # Outer levels are missed seldom, so each miss counts for more. Inner ones would only jitter.
        rarity = (0.05 * 0.95) / np.maximum(levels * (1 - levels), 0.004)
        self._steps = step * rarity ** np.where(rarity > 1, 0.5, inner_power)

    def apply(self, offsets: Array, quantiles: Array, reference: Array) -> Array:
        """Returns the (streams, leads, levels) quantiles, each read at its level's normal score plus its offsets.

        Pass quantiles in the stream's unit, not states: reading past the outer levels is not safe under sinh.
        """
        knots = self._scores
        wanted = ordered(offsets[:, :-1] + (knots + offsets[:, -1:]))
        # One segment between each two levels, and one beyond either end.
        starts = np.concatenate([quantiles[..., :1], quantiles], axis=-1)
        slopes = np.empty_like(starts)
        slopes[..., 1:-1] = (quantiles[..., 1:] - quantiles[..., :-1]) / (knots[1:] - knots[:-1])
        least = (quantiles[..., -1:] - quantiles[..., :1]) / (4 * (knots[-1] - knots[0])) + _MIN_SLOPE * reference
        slopes[..., :: len(knots)] = np.maximum(slopes[..., [1, -2]], least)
        segment = knots.searchsorted(wanted)
        cell = segment + np.arange(0, starts.size, len(knots) + 1).reshape(*segment.shape[:2], 1)
        read = starts.take(cell) + slopes.take(cell) * (wanted - self._left_scores.take(segment))
        return read if ascending(read) else np.maximum.accumulate(read, axis=-1)  # against rounding

    def learn(self, offsets: Array, above: Array, below: Array, forecast: Array) -> None:
        """Updates `offsets` in place from one outcome at each lead.

        `above` and `below` (streams, leads, levels) compare the outcome with each published quantile. `forecast`
        (streams, leads) says which leads count.
        """
        by_lead, transient, counted = offsets[:, :-1], offsets[:, -1:], forecast[..., None]
        count = counted.sum(axis=1, keepdims=True)
        # An outcome on an interval's bound is a hit. On an inner level, as on a calm turbine's zero, it says nothing.
        up, down = (above | self._lower & ~below) & counted, (below | self._upper & ~above) & counted
        push = up * self._levels - down * (1 - self._levels)
        common = push.sum(axis=1, keepdims=True) / np.maximum(count, 1)
        by_lead += self._steps * ((1 - _POOLED) * push + _POOLED * common * count / push.shape[1])
        np.minimum(np.maximum(by_lead, -_MAX_OFFSET, out=by_lead), _MAX_OFFSET, out=by_lead)
        transient *= _TRANSIENT_MEMORY
        transient += self._transient_step * common


def ascending(rows: Array) -> bool:
    """Whether no row falls along the last axis."""
    return bool((rows[..., 1:] >= rows[..., :-1]).all())


def ordered(streams: Array) -> Array:
    """Replaces each row of (streams, leads, levels) with the nearest ascending one, in place.

    Sorting instead would swap which offset answers for which level, and calibration would diverge.
    """
    # Stream by stream, so that no stream's rounding depends on its neighbours.
    crossed = np.flatnonzero((streams[..., 1:] < streams[..., :-1]).any(axis=(1, 2)))
    if len(crossed):
        rows = streams[crossed]
        apart = np.arange(rows.shape[1])[:, None] * (rows.max(axis=(1, 2)) - rows.min(axis=(1, 2)) + 1)[:, None, None]
        chains = (rows + apart).reshape(len(rows), -1)
        streams[crossed] = np.array([isotonic_regression(chain).x for chain in chains]).reshape(rows.shape) - apart
    return streams
