"""Lays the four weeks before an issue time side by side, and sums up what they did at each time of day.

A *column* is a time relative to the issue time: some over the past day, then each lead. A *profile* has a value for
each column, such as the mean of the last working days. No row's rounding depends on how many rows there are.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridcast.arrays import Array
from gridcast.features.timeline import DAYS, SATURDAY
from gridcast.models.auto.former.weeks import Weeks

LAST_DAY, FEW_DAYS, WEEK, MONTH, USUAL, MOVED_LAST, MOVED_FEW, MOVED_WEEK = range(8)
"""Profiles. The first four are means of all days. `USUAL` is that of working days or days off, as the column is; the
next three add to it how far the last days were from their own usual."""
LAST_ALIKE, FEW_ALIKE, LAST_WEEKDAY, WEEKDAYS, MEDIAN, WEEK_MEDIAN, SMOOTH_FEW, SMOOTH_MONTH = range(8, 16)
"""Profiles of days of the same type, of the same weekday, and of ranks. Smoothed ones and quantiles follow."""
TINY = np.float32(1e-12)

_PAST_COLUMNS, _NEWEST_COLUMNS, _MARGIN_COLUMNS = 96, 8, 12
_RANKS, _WEEK_RANKS = np.array([0.5, 0.04, 0.2, 0.8, 0.96]), np.array([0.5, 0, 0.99])
_RIDGE = np.float32(2 / DAYS)


def _decay(*half_lives: float) -> Array:
    return (0.5 ** (np.arange(DAYS)[:, None] / half_lives)).clip(1e-7).astype(np.float32)


_ALL, _ALIKE, _WEEKDAY, _SPREAD = _decay(0.25, 2, 6, 20), _decay(0.7, 3), _decay(2, 12), _decay(2, 12)
SLOW = _decay(12)


class Columns(NamedTuple):
    """The columns of streams with one granule and horizon, and the weights that average over them."""

    offsets: Array
    """(columns,) In granules from the issue time. A margin follows the leads, for smoothing."""
    past: int
    """How many columns lie at or before the issue time."""
    ahead: slice
    """The leads' columns."""
    hours: Array
    """(columns, columns) From the time of the first index to that of the second."""
    near: Array
    """(columns, columns) Smooths over an hour either way."""
    wide: Array
    """(columns, columns) Smooths over three hours either way."""
    recency: Array
    """(5, past) Weighs the newest column alone, about the last 1, 3 and 8 hours, and the whole day."""
    steps: tuple[int, ...]
    """Distances in past columns: 1, 2, and about 2 and 6 hours."""


@lru_cache(maxsize=32)
def columns_of(per_day: int, leads: int) -> Columns:
    """The columns for this many granules a day. Of a day of fine granules, only some are among the past ones."""
    stride, hour = -(-per_day // _PAST_COLUMNS), per_day / 24
    past = -np.union1d(np.arange(_NEWEST_COLUMNS), np.arange(0, per_day, stride))[::-1]
    offsets = np.append(past, np.arange(1, leads + 1 + min(int(np.ceil(2 * hour)), _MARGIN_COLUMNS)))
    apart = offsets - offsets[:, None]
    near, wide = (np.maximum(1 - np.abs(apart) / (reach + 1), 0) for reach in (max(hour, 1), max(3 * hour, 2)))
    memories = np.array([1e-3, max(hour, 1), max(3 * hour, 2), max(8 * hour, 4), np.inf])[:, None]
    recency = np.exp((past / memories).clip(min=-60)) * np.diff(past, prepend=past[0] - stride)
    recency[0, :-1] = 0
    steps = 1, 2, *(int(np.clip(hours * hour / stride, least, len(past) - 1)) for hours, least in ((2, 3), (6, 5)))
    hours, near, wide, recency = (each.astype(np.float32) for each in (apart / hour, near, wide, recency))
    return Columns(offsets, len(past), slice(len(past), len(past) + leads), hours, near, wide, recency, steps)


class Days(NamedTuple):
    """Places in a timeline, for some issue times."""

    own: Array
    """(rows, columns) The columns themselves."""
    earlier: Array
    """(rows, columns, DAYS) The same local time on each day before, newest first."""
    readable: Array
    """(rows, columns, DAYS) False for a place after the issue time, or too long before it."""


def days_of(timeline: Weeks, numbers: Array, columns: Columns) -> Days:
    """Where the columns of the forecasts after these granules lie, today and on earlier days."""
    now = (numbers - timeline.first)[:, None]
    own = now + columns.offsets
    earlier = own[..., None] - timeline.per_day * np.arange(1, DAYS + 1)
    if np.ptp(timeline.clock[max(earlier[:, 0, -1].min(), 0) : own.max() + 1]):
        earlier += timeline.clock[own][..., None] - timeline.clock.take(
            np.maximum(earlier, timeline.oldest(now)[..., None])
        )
    return Days(own, earlier, (earlier <= now[..., None]) & (earlier >= timeline.oldest(now)[..., None]))


class RecentDays(NamedTuple):
    """What the past weeks say about each column. States are less `level`, and 0 where nothing was seen."""

    level: Array
    """(rows,) The mean state."""
    today: Array
    """(rows, past) The states of the past columns."""
    seen: Array
    """(rows, past) Their weights: 0 for a gap."""
    light: Array
    """(rows, columns) The usual weight."""
    profiles: Array
    """(rows, columns, 27)"""
    analogues: Array
    """(rows, columns, 3) Departures from `USUAL`, by regressions on how the earlier days went on."""
    spreads: Array
    """(rows, columns, 4) The mean error of `USUAL` of late and for long, and of carrying the departure or state on."""
    variogram: Array
    """(rows, 12) Mean absolute sizes: of the departures, of the states, and of their changes over hours and days."""
    daily: Array
    """(rows, 4) The mean departure over earlier days: the last, the one before, a week, and a week ago."""
    days_seen: Array
    """(rows, columns)"""
    weekdays: Array
    """(rows, columns)"""


def recent_days(timeline: Weeks, days: Days, columns: Columns) -> RecentDays:
    """Sums up the days before each issue time."""
    past = slice(columns.past)
    midnight = days.own[:, columns.past - 1, None] // timeline.per_day * timeline.per_day
    states, weights = _read(timeline, days.earlier, days.readable, midnight[..., None])
    today, seen = _read(timeline, days.own[:, past], True, midnight)
    level = (_total(states[:, past] * weights[:, past]) + _total(today * seen)) / (
        _total(weights[:, past]) + _total(seen) + TINY
    )
    present = weights > 0
    states, today = (states - level[:, None, None]) * present, (today - level[:, None]) * (seen > 0)
    weekday, weekdays = timeline.weekdays[days.own], timeline.weekdays.take(days.earlier, mode="clip")
    off, is_off = weekdays >= SATURDAY, (weekday >= SATURDAY)[..., None]

    weighted, counts = states * weights, weights @ _ALL + TINY
    plain, total, count = weighted @ _ALL / counts, weighted @ SLOW, weights @ SLOW + TINY
    off_total, off_count, hint = (weighted * off) @ SLOW, (weights * off) @ SLOW, np.float32(0.02)
    resting = (off_total + hint * total) / (off_count + hint * count)
    working = ((1 + hint) * total - off_total) / ((1 + hint) * count - off_count)
    usual, departures = np.where(is_off, resting, working), (states - np.where(off, resting, working)) * present
    alike = weights * np.where(off == is_off, np.float32(1), np.float32(1e-3))
    same = alike * np.where(weekdays == weekday[..., None], np.float32(1), np.float32(1e-2))
    ranked, week = _ranked(states, present, _RANKS), _ranked(states[..., :7], present[..., :7], _WEEK_RANKS)
    moved = usual + (departures * weights) @ _ALL[:, :3] / counts[..., :3]
    raw = [
        plain,
        usual,
        moved,
        mean(states, alike, _ALIKE),
        mean(states, same, _WEEKDAY),
        ranked[..., :1],
        week[..., :1],
    ]
    light = count / (present.astype(np.float32) @ SLOW + TINY)

    def smoothed(kernel: Array, *parts: Array) -> Array:
        return kernel @ (np.concatenate(parts, axis=2) * light) / (kernel @ light + TINY)

    near = smoothed(columns.near, plain[..., 1::2], usual, moved[..., 2:], ranked, week[..., 1:])
    profiles = np.concatenate([*raw, near, smoothed(columns.wide, plain[..., ::2])], axis=2)

    newest = slice(columns.past - 1, columns.past)
    pairs = weights * weights[:, newest]
    spreads = [
        smoothed(columns.near, mean(np.abs(departures), weights, _SPREAD)),
        mean(np.abs(departures - departures[:, newest]), pairs, SLOW),
        mean(np.abs(states - states[:, newest]), pairs, SLOW),
    ]
    by_day = (departures[:, past] * weights[:, past]).sum(axis=1) / (weights[:, past].sum(axis=1) + TINY)
    return RecentDays(
        level=level,
        today=today,
        seen=seen,
        light=light[..., 0],
        profiles=profiles,
        analogues=_analogues(departures, today - usual[:, past, 0], seen, columns),
        spreads=np.concatenate(spreads, axis=2),
        variogram=_variogram(states[:, past], departures[:, past], weights[:, past], columns.steps),
        daily=np.column_stack([by_day[:, 0], by_day[:, 1], by_day[:, :7].sum(axis=1) / 7, by_day[:, 6]]),
        days_seen=present.sum(axis=2, dtype=np.float32),
        weekdays=weekday,
    )


def mean(values: Array, weights: Array, decay: Array) -> Array:
    """Averages over the last axis, the days, once for each column of `decay`."""
    return (values * weights) @ decay / (weights @ decay + TINY)


def _read(timeline: Weeks, places: Array, readable: Array | bool, midnight: Array) -> tuple[Array, Array]:
    """States and weights. `midnight` is the place at which each row's day began: its own growth is yet to come."""
    states, weights = timeline.states.take(places, mode="clip"), timeline.weights.take(places, mode="clip")
    if timeline.growth is not None:
        growth = np.where(places < midnight, timeline.growth.take(places, mode="clip"), np.float32(1))
        states, weights = states / growth, weights * growth
    present = readable & ~np.isnan(states)
    return np.where(present, states, 0), weights * present


def _total(values: Array) -> Array:
    return values.reshape(len(values), -1).sum(axis=1)


def _ranked(states: Array, present: Array, ranks: Array) -> Array:
    ordered, count = np.where(present, states, np.float32(np.inf)), present.sum(axis=2, keepdims=True)
    ordered.sort(axis=2)
    starts = np.arange(0, ordered.size, ordered.shape[2]).reshape(count.shape)
    return np.where(count > 0, ordered.take(starts + (ranks * count).astype(int)), 0)


def _analogues(departures: Array, today: Array, seen: Array, columns: Columns) -> Array:
    """Ridge regressions write today's newest departures as a sum of earlier days', and carry that sum on."""
    before, found = departures[:, : columns.past], []
    for recency in columns.recency[[2, 4]]:
        weighted = (before * (recency * seen)[..., None]).swapaxes(1, 2)
        gram = weighted @ before
        gram.reshape(len(gram), -1)[:, :: DAYS + 1] += (_RIDGE * _total(weighted * before.swapaxes(1, 2)) + 1e-9)[
            :, None
        ]
        found.append(np.linalg.solve(gram, weighted @ today[..., None]))
    newest = before[:, -1]
    found.append(
        (newest * today[:, -1:] * (seen[:, -1:] > 0) / (_total(newest**2) + today[:, -1] ** 2 + 1e-9)[:, None])[
            ..., None
        ]
    )
    return departures @ np.concatenate(found, axis=2)


def _variogram(states: Array, departures: Array, weights: Array, steps: tuple[int, ...]) -> Array:
    recent = weights * SLOW[:, 0]
    pairs = [(np.abs(departures), recent), (np.abs(states), recent)]
    for step in steps:
        both = recent[:, step:] * weights[:, :-step]
        for values in (departures, states)[: 1 + (step == 1)]:
            pairs.append((np.abs(values[:, step:] - values[:, :-step]), both))
    for step in (1, 2, 7):
        both = recent[..., step:] * weights[..., :-step]
        for values in (departures, states)[: 1 + (step != 2)]:
            pairs.append((np.abs(values[..., step:] - values[..., :-step]), both))
    return np.column_stack([_total(sizes * both) / (_total(both) + TINY) for sizes, both in pairs])
