"""What the regression on a stream's known inputs reads: each input around each column's time, and the calendar."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridcast.arrays import Array
from gridcast.features import Inputs
from gridcast.features.earlier_days import NEWEST, TINY, EarlierDays
from gridcast.features.known import compressed
from gridcast.features.past import past_in
from gridcast.features.timeline import SATURDAY
from gridcast.models.auto import profiles as profile
from gridcast.models.auto.profiles import SLOW, Profiles, mean

_MISSING = np.float32(0.01)
"""The weight of a value that stands in for a missing one."""


class Regressors(NamedTuple):
    """The regression's inputs for one stream. The first axes are (rows, columns), up to the last lead."""

    values: Array
    """Where an input is missing, its usual value at that time of day stands in."""
    present: Array
    """(rows, columns, 1) The share of the inputs that are there."""
    known: Array
    """(rows, columns, inputs) As they were sent, or NaN."""


def regressors_of(inputs: Inputs, days: EarlierDays, profiles: Profiles, scales: Array, ranges: Array) -> Regressors:
    """Builds the regressors for rows of one stream. Each known input is cut to its range, and then compressed."""
    past, columns = past_in(inputs), days.columns
    timeline, count = past.timelines[0], columns.ahead.stop
    places = days.places[:, :count]
    known = np.concatenate([timeline.known.take(places[:, :NEWEST, 0], axis=0, mode="clip"), past.known], axis=1)
    known = known.astype(np.float32)
    own = compressed(known.clip(*ranges), scales)

    first = max(int(places.min()), 0)
    before = compressed(timeline.known[first : places[:, NEWEST, 0].max() + 1].clip(*ranges), scales)
    earlier = np.moveaxis(before.take(places[..., 1:] - first, axis=0, mode="clip"), 3, 0)
    seen = days.present[:, :count] * ~np.isnan(earlier)
    earlier = np.nan_to_num(earlier)
    usual = mean(earlier, seen, SLOW)
    spread = mean(np.abs(earlier - usual), seen, SLOW)
    usual, spread = np.moveaxis(usual[..., 0], 0, 2), np.moveaxis(spread[..., 0], 0, 2)

    present = ~np.isnan(own)
    own, weights = np.where(present, own, usual), np.maximum(present, _MISSING)
    unusual = np.arcsinh((own - usual) / (spread + np.float32(0.05)))
    hours, near, wide = (each[:count, :count] for each in (columns.hours, columns.near, columns.wide))

    def around(kernel: Array, values: Array) -> Array:
        return kernel @ (values * weights) / (kernel @ weights + TINY)

    kernels = near, wide, wide * (hours <= 0), wide * (hours >= 0), np.exp(-np.abs(hours) / 12) * (hours <= 0)
    levels = profiles.means[:, :count, [profile.USUAL, profile.WEEK]] + inputs.base[:, None, None]
    turns = inputs.day_share[:, :1, None] + ((columns.offsets[:count, None] - 1) / columns.per_day).astype(np.float32)
    angles = turns * np.array([2 * np.pi, 4 * np.pi], np.float32)
    lead = np.log(columns.offsets[:count, None].clip(min=1), dtype=np.float32)
    parts = [
        own,
        *(around(kernel, own) for kernel in kernels),
        usual,
        unusual,
        around(wide, unusual),
        levels,
        days.light[:, :count, None],
        np.sin(angles),
        np.cos(angles),
        days.weekdays[:, :count, :1] >= SATURDAY,
        np.broadcast_to(lead, (len(own), count, 1)),
    ]
    usable = max(int(np.isfinite(scales[0]).sum()), 1)
    share = present.sum(axis=2, keepdims=True, dtype=np.float32) / usable
    return Regressors(np.concatenate(parts, axis=2), share, known)
