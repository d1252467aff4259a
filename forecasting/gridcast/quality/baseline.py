"""What is usual for one stream, worked out once a day from the days before. All checks of granules share it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from gridcast.arrays import Array
from gridcast.solar.sky import Sky
from gridcast_schemas.durations import HOUR, MINUTE
from gridcast_schemas.settings import StreamSettings

USUAL_DAYS = 28
DAY_LEVELS = (0.1, 0.5, 0.9)
"""The quantiles by which two days are compared."""

_LEARNING_DAYS = 3
"""The newest days are not yet usual, so that a change stands out until a model can have learned it."""
_NEWEST_DAYS = 4
_DIP_LEVEL, _FLOOR_LEVEL = 0.005, 0.05
_HABIT_DRIFT, _SUN_DRIFT = HOUR, 20 * MINUTE
"""How far the same event may move from day to day."""
_DARKEST_SKY, _HIGH_SUN = 0.03, 0.2
"""Shares: of a time's highest output, which dark clouds let through; and of the peak, from which that holds."""


def usual_peak(peaks: Sequence[float]) -> float:
    """The third highest of some days' peaks, which two wild days do not move. Of few days, a higher one."""
    ranked = sorted((peak for peak in peaks if peak > 0), reverse=True)
    return ranked[min(len(ranked) // 4, 2)] if ranked else 0.0


class Baseline:
    """The usual of one UTC day, in the scale that the model works in. Arrays have one value for each slot of the day.

    `means` is (days, slots), as read, for the `USUAL_DAYS` before that day. `sun` is its sky, if the site is known.
    """

    def __init__(self, settings: StreamSettings, day: int, means: Array, sun: Sky | None) -> None:
        self.day, self.sun, self._solar = day, sun, settings.solar
        sizes = np.abs(means)
        seen = np.flatnonzero(~np.isnan(means).all(axis=1))
        self.peak = usual_peak(_highest(sizes, axis=1).tolist())
        self.daily_total = float(np.nanmean(sizes)) * settings.per_day if len(seen) else 0.0
        """The sum of a usual day's sizes."""
        self.newest = np.fmax.reduce(sizes[-_NEWEST_DAYS:], axis=0)
        """The largest size on the newest days, or NaN."""

        learning = min(len(seen) // 2, _LEARNING_DAYS)
        settled = means[seen[: len(seen) - learning]]
        self.days = len(settled)
        """How many days all that follows rests on."""
        self.settled_peak = usual_peak(_highest(np.abs(settled), axis=1).tolist())
        lows = np.fmin.reduce(settled, axis=0, initial=np.nan)
        highs = np.fmax.reduce(settled, axis=0, initial=np.nan)
        self.lowest, self.highest = float(np.fmin.reduce(lows)), float(np.fmax.reduce(highs))
        width = (_SUN_DRIFT if settings.solar else _HABIT_DRIFT) // settings.granule
        width = 2 * max(width, not settings.solar) + 1
        self.low = minimum_filter1d(np.where(np.isnan(lows), -np.inf, lows), width, mode="wrap")
        self.high = maximum_filter1d(np.where(np.isnan(highs), np.inf, highs), width, mode="wrap")
        """The least and the most around each time of day. Infinite where it has not been seen."""

        logs = sorted_logs(settled)
        [lowest_logs] = quantiles_of(np.sort(logs.reshape(1, -1)), (_DIP_LEVEL, _FLOOR_LEVEL))
        self.dip, self._floor = (10**lowest_logs).tolist()
        """The least size that is not rare, and the least that is usual."""
        self.day_quantiles = quantiles_of(logs, DAY_LEVELS)
        """(days, levels) Of each day's sizes other than zero, in decades. NaN for a day that has none."""

    @cached_property
    def usual_sizes(self) -> Array:
        """(2, slots) The least and the most that a value other than zero usually is, in decades. It needs a peak."""
        peak = self.settled_peak
        if not self._solar:
            return np.broadcast_to(np.log10([[min(self._floor, peak)], [peak]]), (2, len(self.high)))
        most = self.high.clip(0, peak)
        least = np.where(np.isfinite(self.high) & (most > _HIGH_SUN * peak), _DARKEST_SKY * most, 0)
        with np.errstate(divide="ignore"):
            return np.log10([least, most.clip(min=_HIGH_SUN * peak)])


def sorted_logs(days: Array) -> Array:
    """The sizes of each day's values in decades, ascending. NaN, at the end, stands for each zero or gap."""
    sizes = np.abs(days)
    return np.sort(np.log10(np.where(sizes > 0, sizes, np.nan)), axis=1)


def quantiles_of(ascending: Array, levels: Sequence[float]) -> Array:
    """(rows, levels) The nearest ranks of sorted rows that may end in NaN."""
    padded = np.column_stack([ascending, np.full(len(ascending), np.nan)])
    counts = (~np.isnan(ascending)).sum(axis=1, keepdims=True)
    return np.take_along_axis(padded, (counts * np.array(levels)).astype(int), axis=1)


def _highest(sizes: Array, axis: int) -> Array:
    return np.fmax.reduce(sizes, axis=axis, initial=0)
