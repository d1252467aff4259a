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
from gridcast.kernels import helper, kernel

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
_NO_CLOCK, _NO_SUN, _NO_NIGHT = np.empty(0, np.int32), np.empty(0, np.float32), np.empty(0, bool)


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
    per_day = past.timelines[0].settings.per_day
    columns = columns_of(per_day, past.known.shape[1] - 1)
    shape = len(base), len(columns.offsets)
    days = EarlierDays(
        columns=columns,
        places=np.empty((*shape, 1 + DAYS), np.int32),
        states=np.empty((*shape, DAYS), np.float32),
        present=np.empty((*shape, DAYS), np.float32),
        weekdays=np.empty((*shape, 1 + DAYS), np.int8),
        today=np.empty((len(base), PAST), np.float32),
        seen=np.empty((len(base), PAST), np.float32),
        trail=np.empty((len(base), TRAIL), np.float32),
        trail_seen=np.empty((len(base), TRAIL), np.float32),
        sun=np.empty(shape, np.float32),
        light=np.empty(shape, np.float32),
    )
    numbers, base, found = past.numbers.astype(np.int64), base.astype(np.float32), days[1:]
    for timeline, run in past.runs():
        clock = _NO_CLOCK if timeline.clock is None else timeline.clock
        sky = _NO_SUN if timeline.sun is None else timeline.sun, _NO_NIGHT if timeline.lit is None else timeline.lit
        series = timeline.states, timeline.weekdays, clock, timeline.first_days, *sky
        grid = timeline.first, per_day, past.memory or 0
        _read(*series, *grid, columns.offsets, numbers, base, run.start, run.stop, *found)
    return days


@kernel
def _read(
    series: Array,
    day_types: Array,
    clock: Array,
    first_days: Array,
    references: Array,
    lit: Array,
    first: int,
    per_day: int,
    memory: int,
    offsets: Array,
    numbers: Array,
    base: Array,
    start: int,
    stop: int,
    places: Array,
    states: Array,
    present: Array,
    weekdays: Array,
    today: Array,
    seen: Array,
    trail: Array,
    trail_seen: Array,
    sun: Array,
    light: Array,
) -> None:
    """Fills the rows `start` to `stop` of the arrays of `EarlierDays`, from the arrays of one `Timeline`."""
    for row in range(start, stop):
        now = numbers[row] - first
        begins = first_days[now // per_day] * per_day
        oldest = max(begins, now - memory + 1) if memory else begins
        for column in range(len(offsets)):
            own = now + offsets[column]
            sun[row, column], light[row, column] = _sky(references, lit, now, own, per_day)
            for back in range(1 + DAYS):
                place = own - back * per_day
                if len(clock):  # the same local time
                    place += clock[max(own, begins)] - clock[max(place, begins)]
                places[row, column, back] = place
                weekdays[row, column, back] = day_types[max(place, 0)]
                state, there = _state(series, place, oldest, now, sun[row, column], base[row])
                if back:
                    states[row, column, back - 1], present[row, column, back - 1] = state, there
                elif column < PAST:
                    today[row, column], seen[row, column] = state, there * light[row, column]
        for back in range(TRAIL):
            reference, weight = _sky(references, lit, now, now - back, per_day)
            state, there = _state(series, now - back, oldest, now, reference, base[row])
            trail[row, back], trail_seen[row, back] = state, there * weight


@helper
def _sky(references: Array, lit: Array, now: int, place: int, per_day: int) -> tuple[np.float32, np.float32]:
    """Today's `sun` and `light` at the time of day of a place."""
    if not len(references):
        return np.float32(1), np.float32(1)
    slot = now // per_day * per_day + place % per_day
    return references[slot], references[slot] if lit[slot] else _NIGHT_WEIGHT


@helper
def _state(
    series: Array, place: int, oldest: int, now: int, reference: np.float32, base: np.float32
) -> tuple[np.float32, np.float32]:
    """The state at a place less `base`, and 1; or two zeros if a forecast may not read it, or there is none."""
    if place < oldest or place > now or math.isnan(series[place]):
        return np.float32(0), np.float32(0)
    return series[place] / reference - base, np.float32(1)
