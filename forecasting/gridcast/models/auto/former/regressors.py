"""What the stored regression on known inputs reads."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridcast.arrays import Array
from gridcast.features.known import compressed
from gridcast.features.timeline import SATURDAY
from gridcast.models.auto.former.recent_days import (
    SLOW,
    SMOOTH_MONTH,
    TINY,
    USUAL,
    WEEK,
    Columns,
    Days,
    RecentDays,
    mean,
)
from gridcast.models.auto.former.weeks import Weeks


class Regressors(NamedTuple):
    """What the regression reads at each past column and lead."""

    values: Array
    """(rows, columns, regressors) Where an input is missing, its usual value at that time of day stands in."""
    present: Array
    """(rows, columns) The share of the inputs that are there."""


def regressors_of(
    timeline: Weeks, days: Days, recent: RecentDays, columns: Columns, views: Array, scales: Array
) -> Regressors:
    """Each input around each column's time, the calendar, and the lead. `views` are the rows' `Past.known`."""
    count = columns.ahead.stop
    first = max(int(days.earlier.min()), 0)
    earlier = compressed(timeline.known[first : days.own[:, columns.past - 1].max() + 1], scales)
    own = np.concatenate([earlier[days.own[:, : columns.past - 1] - first], compressed(views, scales)], axis=1)
    usual, spread = np.empty((2, *own.shape), np.float32)
    for column in range(own.shape[2]):
        values = earlier[:, column].take(days.earlier[:, :count] - first, mode="clip")
        seen = days.readable[:, :count] & ~np.isnan(values)
        values, weights = np.where(seen, values, 0), seen.astype(np.float32)
        usual[..., column, None] = centre = mean(values, weights, SLOW)
        spread[..., column, None] = mean(np.abs(values - centre), weights, SLOW)
    present = ~np.isnan(own)
    own, weights = np.where(present, own, usual), np.where(present, np.float32(1), np.float32(0.01))
    unusual = np.arcsinh((own - usual) / (spread + np.float32(0.05)))
    hours, near, wide = (each[:count, :count] for each in (columns.hours, columns.near, columns.wide))

    def around(kernel: Array, values: Array) -> Array:
        return kernel @ (values * weights) / (kernel @ weights + TINY)

    kernels = near, wide, wide * (hours <= 0), wide * (hours >= 0), np.exp(-np.abs(hours) / 12) * (hours <= 0)
    angles = 2 * np.pi / timeline.per_day * ((days.own + timeline.clock[days.own]) % timeline.per_day)[:, :count, None]
    angles = (angles * [1, 2]).astype(np.float32)
    parts = [
        own,
        *(around(kernel, own) for kernel in kernels),
        usual,
        unusual,
        around(wide, unusual),
        recent.profiles[:, :count, [USUAL, WEEK, SMOOTH_MONTH]] + recent.level[:, None, None],
        recent.light[:, :count, None],
        np.sin(angles),
        np.cos(angles),
        recent.weekdays[:, :count, None] >= SATURDAY,
        np.broadcast_to(np.log(columns.offsets[:count, None].clip(min=1), dtype=np.float32), (len(own), count, 1)),
    ]
    usable = max(int(np.isfinite(scales[0]).sum()), 1)
    return Regressors(np.concatenate(parts, axis=2), present.sum(axis=2, dtype=np.float32) / usable)
