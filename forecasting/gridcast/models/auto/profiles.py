"""What the earlier days say about each column: their means, their ranks, and how far they strayed from them.

A *profile* has a value for each column, such as the mean of the last working days. A *departure* is a state less the
usual one for its type of day: a working day, or a day off.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridcast.algorithms.cholesky import solve_each
from gridcast.arrays import Array
from gridcast.features.earlier_days import NEWEST, PAST, TINY, EarlierDays
from gridcast.features.timeline import DAYS, SATURDAY
from gridcast.kernels import helper, kernel

LAST_DAY, FEW_DAYS, WEEK, MONTH, LAST_ALIKE, FEW_ALIKE, USUAL, LAST_WEEKDAY, WEEKDAYS = range(9)
"""Columns of `Profiles.means`: of all days, of days of the same type, and of the same weekday."""

_RANKS, _ALIKE_RANKS = np.array([0.03, 0.2, 0.5, 0.8, 0.97]), np.array([0.12, 0.5, 0.88])
_WEEK_RANKS = np.array([0, 0.5, 0.99])
_UNLIKE = np.float32(0.01)
"""The weight of a day of the other type. It matters only where no day is alike."""
_RIDGE = np.float32(2 / DAYS)


def _decay(*half_lives: float) -> Array:
    return (0.5 ** (np.arange(DAYS)[:, None] / half_lives)).clip(1e-7).astype(np.float32)


_ALL, _ALIKE, _WEEKDAY = _decay(0.25, 2, 6, 20), _decay(0.7, 3, 12), _decay(2, 12)
SLOW, FAST_AND_SLOW = _decay(12), _decay(2, 12)


class Profiles(NamedTuple):
    """Sums of the earlier days. The first axes are (rows, columns)."""

    means: Array
    alike: Array
    """(rows, columns, DAYS) Whether an earlier day is of the column's type."""
    departures: Array
    """(rows, columns, DAYS)"""
    weight: Array
    """(rows, columns, 1) The earlier days that were seen, with older ones counting less."""

    @property
    def usual(self) -> Array:
        """(rows, columns, 1) The mean of the days of the column's type."""
        return self.means[..., USUAL, None]


def mean(values: Array, weights: Array, decay: Array) -> Array:
    """Averages over the last axis, the days, once for each column of `decay`."""
    return (values * weights) @ decay / (weights @ decay + TINY)


def profiles_of(days: EarlierDays) -> Profiles:
    """The means of the earlier days, and each day's departures."""
    states, present = days.states, days.present
    off = days.weekdays >= SATURDAY
    alike = off[..., 1:] == off[..., :1]
    as_alike = present * np.maximum(alike, _UNLIKE)
    as_weekday = as_alike * np.maximum(days.weekdays[..., 1:] == days.weekdays[..., :1], _UNLIKE)
    of_all = states @ _ALL / (present @ _ALL + TINY)
    means = np.concatenate([of_all, mean(states, as_alike, _ALIKE), mean(states, as_weekday, _WEEKDAY)], axis=2)
    unlike = mean(states, present * ~alike, SLOW)
    departures = (states - np.where(alike, means[..., USUAL, None], unlike)) * present
    return Profiles(means, alike, departures, present @ SLOW)


def ranks_of(days: EarlierDays, profiles: Profiles) -> Array:
    """(rows, columns around the leads, 11) Quantiles of all earlier days, of alike ones, and of the last week."""
    around = days.columns.around
    states, present, usual = days.states[:, around], days.present[:, around] > 0, profiles.usual[:, around]
    parts = [
        _ranked(states, present, _RANKS, 0),
        _ranked(states, present & profiles.alike[:, around], _ALIKE_RANKS, usual),
        _ranked(states[..., :7], present[..., :7], _WEEK_RANKS, usual),
    ]
    return np.concatenate(parts, axis=2)


def _ranked(states: Array, present: Array, ranks: Array, otherwise: Array | float) -> Array:
    ordered, count = np.where(present, states, np.float32(np.inf)), present.sum(axis=2, keepdims=True)
    ordered.sort(axis=2)
    starts = np.arange(0, ordered.size, ordered.shape[2]).reshape(count.shape)
    return np.where(count > 0, ordered.take(starts + (ranks * count).astype(int)), otherwise)


def analogues_of(days: EarlierDays, profiles: Profiles, today: Array) -> Array:
    """(rows, leads, 2) Ridge regressions write `today`'s departures as a sum of earlier days', and carry it on."""
    roots = np.sqrt(days.columns.recency[2::2] * days.seen[:, None])
    before = profiles.departures[:, None, :PAST] * roots[..., None]
    gram = before @ before.mT
    diagonal = gram.reshape(*gram.shape[:2], -1)[..., :: PAST + 1]
    diagonal += _RIDGE * diagonal.sum(axis=2, keepdims=True) + np.float32(1e-9)
    solutions = solve_each(gram.reshape(-1, PAST, PAST), (today[:, None] * roots).reshape(-1, PAST))
    shares = before.mT @ solutions.reshape(*roots.shape, 1)
    return profiles.departures[:, days.columns.ahead] @ shares[..., 0].mT


def past_errors(days: EarlierDays, profiles: Profiles) -> tuple[Array, Array]:
    """What three simple forecasts missed by at each lead on the earlier days, and the weight of those days.

    They are the usual state, the newest departure carried on, and the newest state. The first array has the sums, as
    (rows, leads, 3), and the second is (rows, leads, 1).
    """
    ahead, newest = days.columns.ahead, slice(NEWEST, PAST)
    pairs = days.present[:, ahead] * days.present[:, newest]
    departures = profiles.departures[:, ahead]
    misses = departures, departures - profiles.departures[:, newest], days.states[:, ahead] - days.states[:, newest]
    return np.concatenate([np.abs(each) * pairs @ SLOW for each in misses], axis=2), pairs @ SLOW


def variogram_of(days: EarlierDays, profiles: Profiles) -> Array:
    """(rows, 1, 9) Mean absolute changes on the earlier days, over some columns and over some days."""
    return _variogram(days.states, profiles.departures, days.present, days.light)


@kernel
def _variogram(states: Array, departures: Array, present: Array, light: Array) -> Array:
    """`variogram_of`. Its first figure is the size of the departures themselves."""
    sizes = np.empty((len(states), 1, 9), np.float32)
    for row in range(len(states)):
        found, weights = sizes[row, 0], (present[row], light[row])
        found[0] = _mean_change(departures[row], *weights, 0, 0)
        found[1] = _mean_change(states[row], *weights, 1, 0)
        found[2] = _mean_change(departures[row], *weights, 1, 0)
        found[3] = _mean_change(departures[row], *weights, 2, 0)
        found[4] = _mean_change(departures[row], *weights, 6, 0)
        found[5] = _mean_change(states[row], *weights, 0, 1)
        found[6] = _mean_change(states[row], *weights, 0, 7)
        found[7] = _mean_change(departures[row], *weights, 0, 1)
        found[8] = _mean_change(departures[row], *weights, 0, 7)
    return sizes


@helper
def _mean_change(values: Array, present: Array, light: Array, columns_back: int, days_back: int) -> np.float32:
    """Of (columns, DAYS) values, from those so many columns and days before them; or with neither, from zero."""
    moved = np.float32(columns_back + days_back > 0)
    total = weight = np.float32(0)
    for day in range(days_back, DAYS):
        day_total = day_weight = np.float32(0)
        for column in range(columns_back, PAST):
            before = column - columns_back, day - days_back
            both = light[column] * present[column, day] * present[before]
            day_total += both * abs(values[column, day] - moved * values[before])
            day_weight += both
        total += SLOW[day, 0] * day_total
        weight += SLOW[day, 0] * day_weight
    return total / (weight + TINY)
