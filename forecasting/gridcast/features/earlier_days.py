"""Lays the four weeks before each issue time side by side, for many streams at once.

A *column* is a time relative to the issue time: some over the past day, then each lead, then a margin. No row's
rounding depends on how many rows there are.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridcast.arrays import Array
from gridcast.features.past import Past
from gridcast.features.timeline import DAYS

PAST = 24
"""The columns at or before the issue time. The last is the newest granule."""
NEWEST = PAST - 1
ADJACENT = 8
"""So many of the newest columns are neighbouring granules. The others are spread over the past day."""
TRAIL = 72
"""The newest granules that are read one by one."""
TINY = np.float32(1e-12)

_MARGIN = 6
_NIGHT_WEIGHT = np.float32(1e-3)


class Columns(NamedTuple):
    """The columns of streams with one granule and horizon, and the weights that average over them."""

    per_day: int
    offsets: Array
    """(columns,) In granules from the issue time."""
    ahead: slice
    """The leads' columns."""
    around: slice
    """The leads' columns, and those that `near` smooths them with."""
    hours: Array
    """(columns, columns) From the time of the first index to that of the second."""
    near: Array
    """(columns, columns) Smooths over about an hour either way."""
    wide: Array
    """(columns, columns) Smooths over about three hours either way, or the margin if that is less."""
    recency: Array
    """(5, PAST) Weighs the newest column alone, about the last 1, 3 and 8 hours, and the whole day."""


@lru_cache(maxsize=32)
def columns_of(per_day: int, leads: int) -> Columns:
    """The columns for so many granules a day and leads."""
    hour = per_day / 24
    spread = np.linspace(0, 1, PAST - ADJACENT + 1)[1:] ** 1.3 * max(per_day - PAST, 0)
    back = np.arange(PAST) + np.append(np.zeros(ADJACENT), spread).astype(int)
    past = -back[::-1]
    offsets = np.append(past, np.arange(1, leads + _MARGIN + 1))
    apart = offsets - offsets[:, None]

    def triangle(reach: float) -> Array:
        return np.maximum(1 - np.abs(apart) / (reach + 1), 0).astype(np.float32)

    memories = np.array([1e-3, np.clip(hour, 1, 4), max(3 * hour, 2), max(8 * hour, 4), np.inf])[:, None]
    recency = np.exp((past / memories).clip(min=-40)) * np.diff(past, prepend=2 * past[0] - past[1])
    recency[0, :-1] = 0
    near = float(np.clip(hour, 1, _MARGIN / 2))
    return Columns(
        per_day=per_day,
        offsets=offsets,
        ahead=slice(PAST, PAST + leads),
        around=slice(PAST - math.ceil(near), PAST + leads + math.ceil(near)),
        hours=(apart / hour).astype(np.float32),
        near=triangle(near),
        wide=triangle(np.clip(3 * hour, 2, _MARGIN)),
        recency=recency.astype(np.float32),
    )


class EarlierDays(NamedTuple):
    """What happened at each column's local time on each day before, newest first.

    States are less the newest one, and 0 where nothing was seen. A solar stream's are all against today's sky.
    """

    columns: Columns
    places: Array
    """(rows, columns, 1 + DAYS) In each row's timeline: the column itself, and then the earlier days."""
    states: Array
    """(rows, columns, DAYS)"""
    present: Array
    """(rows, columns, DAYS) 1 or 0."""
    weekdays: Array
    """(rows, columns, 1 + DAYS) Of `places`."""
    today: Array
    """(rows, PAST) The states of the past columns themselves."""
    seen: Array
    """(rows, PAST) Their weights: `light`, or 0 for a gap."""
    trail: Array
    """(rows, TRAIL) The newest granules' states, newest first."""
    trail_seen: Array
    """(rows, TRAIL) Their weights."""
    sun: Array
    """(rows, columns) The reference over the stream's size. It is 1 unless the stream is solar."""
    light: Array
    """(rows, columns) How much a column counts: `sun`, and next to nothing at night."""

    def rows(self, which: slice) -> EarlierDays:
        """Some of the rows."""
        return EarlierDays(self.columns, *(part[which] for part in self[1:]))


def earlier_days(past: Past, base: Array) -> EarlierDays:
    """Reads the timelines of streams that have one granule and horizon. `base` is each row's newest state."""
    per_day, rows = past.timelines[0].settings.per_day, len(base)
    columns = columns_of(per_day, past.known.shape[1] - 1)
    count = len(columns.offsets)
    now = past.numbers - np.array([timeline.first for timeline in past.timelines])
    own = now[:, None] + np.append(columns.offsets, -np.arange(TRAIL))
    places = own[:, :count, None] - per_day * np.arange(DAYS + 1)
    states, weekdays = np.empty(places.shape, np.float32), np.empty(places.shape, np.int8)
    trail, oldest = np.empty((rows, TRAIL), np.float32), np.empty(rows, int)
    sun, light = np.ones((2, *own.shape), np.float32)
    for timeline, run in past.runs():
        oldest[run] = timeline.oldest(now[run])
        if timeline.clock is not None:
            clock = timeline.clock.take(np.maximum(places[run], oldest[run, None, None]))
            places[run] += clock[..., :1] - clock
        timeline.states.take(places[run], mode="clip", out=states[run])
        timeline.weekdays.take(places[run], mode="clip", out=weekdays[run])
        timeline.states.take(own[run, count:], mode="clip", out=trail[run])
        if timeline.sun is not None and timeline.lit is not None:
            slots = now[run, None] // per_day * per_day + own[run] % per_day
            sun[run] = timeline.sun[slots]
            light[run] = np.where(timeline.lit[slots], sun[run], _NIGHT_WEIGHT)
            states[run] /= sun[run, :count, None]
            trail[run] /= sun[run, count:]
    if past.memory:
        oldest = np.maximum(oldest, now - past.memory + 1)

    present = (places <= now[:, None, None]) & (places >= oldest[:, None, None]) & ~np.isnan(states)
    states = np.where(present, states - base[:, None, None], 0)
    in_trail = (own[:, count:] >= oldest[:, None]) & ~np.isnan(trail)
    return EarlierDays(
        columns=columns,
        places=places,
        states=np.ascontiguousarray(states[..., 1:]),
        present=present[..., 1:].astype(np.float32),
        weekdays=weekdays,
        today=states[:, :PAST, 0].copy(),
        seen=present[:, :PAST, 0] * light[:, :PAST],
        trail=np.where(in_trail, trail - base[:, None], 0),
        trail_seen=in_trail * light[:, count:],
        sun=sun[:, :count],
        light=light[:, :count],
    )
